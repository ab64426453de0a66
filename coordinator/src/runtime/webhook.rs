//! Webhooks, signed as Standard Webhooks lays down. They have a thread of their own, so that no receiver holds a call up.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::{Duration, SystemTime};
use std::{fmt, thread};

use axum::http::Uri;
use data_encoding::{BASE64, HEXLOWER};
use ring::hmac;
use serde_json::json;
use tracing::warn;

use super::inviter::wall_clock;
use super::state::random;
use crate::Notice;

/// The most that wait to be sent. Later ones are dropped.
const QUEUE: usize = 10_000;
/// How long a receiver has to answer, and the pause before each try.
const TIMEOUT: Duration = Duration::from_secs(5);
const PAUSES: [Duration; 4] =
    [Duration::ZERO, Duration::from_secs(1), Duration::from_secs(4), Duration::from_secs(15)];
const SHORTEST_SECRET_BYTES: usize = 16;

/// Where to tell of rooms that open and close, and of people who join and leave.
#[derive(Clone)]
pub struct Webhook {
    url: Uri,
    key: hmac::Key,
}

/// Why there can be no [`Webhook`]. It shows neither the URL nor the secret.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum WebhookError {
    /// The URL.
    #[error("the webhook's URL cannot be used; write one such as https://example.org/turnwise")]
    Url,
    /// The secret.
    #[error(
        "the webhook's secret must be whsec_ and then 16 or more bytes in base64; `openssl rand -base64 24` makes those"
    )]
    Secret,
}

impl Webhook {
    /// One to this URL, signed with a secret of the form `whsec_BASE64`.
    pub fn new(url: &str, secret: &str) -> Result<Self, WebhookError> {
        let url =
            url.trim().parse().ok().filter(|url: &Uri| matches!(url.scheme_str(), Some("http" | "https")));
        let key = BASE64.decode(secret.trim().trim_start_matches("whsec_").as_bytes()).ok();
        let key = key.filter(|key| key.len() >= SHORTEST_SECRET_BYTES).ok_or(WebhookError::Secret)?;
        Ok(Self { url: url.ok_or(WebhookError::Url)?, key: hmac::Key::new(hmac::HMAC_SHA256, &key) })
    }

    fn signature(&self, id: &str, timestamp: &str, body: &str) -> String {
        format!(
            "v1,{}",
            BASE64.encode(hmac::sign(&self.key, format!("{id}.{timestamp}.{body}").as_bytes()).as_ref())
        )
    }

    /// Tries until it is taken, or gives the last failure.
    fn deliver(&self, agent: &ureq::Agent, body: &str) -> Result<(), ureq::Error> {
        let id = format!("msg_{}", HEXLOWER.encode(&random::<12>()));
        let post = |pause| {
            thread::sleep(pause);
            let timestamp = (wall_clock().as_secs() as u64).to_string();
            let request = agent.post(&self.url).content_type("application/json").header("webhook-id", &id);
            let request = request.header("webhook-signature", self.signature(&id, &timestamp, body));
            match request.header("webhook-timestamp", timestamp).send(body)?.status() {
                status if status.is_success() => Ok(()),
                status => Err(ureq::Error::StatusCode(status.as_u16())),
            }
        };
        PAUSES[1..].iter().fold(post(PAUSES[0]), |outcome, &pause| outcome.or_else(|_| post(pause)))
    }
}

impl fmt::Debug for Webhook {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Webhook(..)")
    }
}

/// Sends notices one at a time, in order.
pub(super) struct WebhookSender {
    queue: SyncSender<String>,
    failures: Arc<AtomicU64>,
}

impl WebhookSender {
    pub(super) fn start(webhook: Webhook) -> Self {
        let ((queue, bodies), failures) = (sync_channel::<String>(QUEUE), Arc::<AtomicU64>::default());
        let sender = Self { queue, failures: failures.clone() };
        thread::spawn(move || {
            let agent = ureq::Agent::config_builder()
                .timeout_global(Some(TIMEOUT))
                .max_redirects(0)
                .build()
                .new_agent();
            for cause in bodies.iter().filter_map(|body| webhook.deliver(&agent, &body).err()) {
                warn!(%cause, "gave a webhook up");
                failures.fetch_add(1, Relaxed);
            }
        });
        sender
    }

    pub(super) fn send(&self, notice: &Notice) {
        let mut body = json!(notice);
        body["timestamp"] = humantime::format_rfc3339_millis(SystemTime::now()).to_string().into();
        self.failures.fetch_add(self.queue.try_send(body.to_string()).is_err().into(), Relaxed);
    }

    pub(super) fn failures(&self) -> u64 {
        self.failures.load(Relaxed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The example that the standard's own libraries are tested with.
    #[test]
    fn the_signature_is_that_of_standard_webhooks() {
        let webhook = Webhook::new("http://localhost/", "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw").unwrap();
        let signature =
            webhook.signature("msg_p5jXN8AQM9LWM0D4loKWxJek", "1614265330", r#"{"test": 2432232314}"#);
        assert_eq!(signature, "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE=");
        assert_eq!(Webhook::new("http://localhost/", "whsec_c2hvcnQ=").err(), Some(WebhookError::Secret));
        assert_eq!(
            Webhook::new("localhost", "MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw").err(),
            Some(WebhookError::Url)
        );
    }
}
