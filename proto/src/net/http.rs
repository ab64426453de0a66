//! An HTTP server that no client can exhaust, for metrics and pages.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use axum::extract::Request;
use axum::http::uri::Authority;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{Next, map_response};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Router};
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use ring::digest::{SHA256, digest};
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

/// Long enough for a scrape, or for any small page.
pub const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
/// The longest head of a request, and the longest body that a route should take.
pub const REQUEST_BYTES: usize = 16 * 1024;
/// A few browsers and scrapers. Later connections wait in the system's queue.
const CONNECTIONS: usize = 64;
/// A failure to accept means that file descriptors have run out, which takes a moment to pass.
pub(super) const ACCEPT_RETRY: Duration = Duration::from_millis(100);

/// A page can load only its own files, and cannot turn a string into markup at all.
const SECURITY_HEADERS: [(header::HeaderName, &str); 4] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; \
         media-src blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
         require-trusted-types-for 'script'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "no-referrer"),
    (header::CACHE_CONTROL, "no-store"),
];

/// Routes for a page's files, given as path and content. A path with no `.css` or `.js` at its end is HTML.
pub fn files<S: Clone + Send + Sync + 'static>(files: &[(&str, &'static str)]) -> Router<S> {
    files.iter().fold(Router::new(), |router, &(path, content)| {
        let kind = match path.rsplit_once('.') {
            Some((_, "css")) => "text/css; charset=utf-8",
            Some((_, "js")) => "text/javascript; charset=utf-8",
            _ => "text/html; charset=utf-8",
        };
        router.route(path, get(([(header::CONTENT_TYPE, kind)], content)))
    })
}

/// The usual Content-Security-Policy, but that the page may also connect to these URLs.
pub fn policy_connecting_to(urls: &[String]) -> (header::HeaderName, String) {
    let [(name, policy), ..] = SECURITY_HEADERS;
    let plain =
        urls.iter().filter(|url| url.bytes().all(|byte| byte.is_ascii_graphic() && !b";,'".contains(&byte)));
    (
        name,
        policy.replace(
            "connect-src",
            &plain.fold("connect-src".to_owned(), |sources, url| sources + " " + url),
        ),
    )
}

/// Adds those that a route has not set itself.
pub(super) async fn add_security_headers(mut response: Response) -> Response {
    for (name, value) in SECURITY_HEADERS {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

/// The address that a request was sent to.
#[derive(Clone)]
struct LocalAddress(Option<SocketAddr>);

/// Middleware for routes of [`serve`] with no password: on loopback, it refuses any host name but `localhost`.
///
/// A web page can point its own name at loopback (DNS rebinding), and could then read them.
pub async fn refuse_foreign_hosts(request: Request, next: Next) -> Response {
    let local = request.extensions().get::<LocalAddress>().and_then(|local| local.0);
    let is_own = |host: &str| {
        host.eq_ignore_ascii_case("localhost") || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
    };
    let host = request.headers().get(header::HOST).map(|host| Authority::try_from(host.as_bytes()));
    let is_foreign = host.is_some_and(|host| !host.is_ok_and(|host| is_own(host.host())));
    if is_foreign && local.is_none_or(|local| local.ip().to_canonical().is_loopback()) {
        return (StatusCode::MISDIRECTED_REQUEST, "ask for this as localhost, or by its IP address\n")
            .into_response();
    }
    next.run(request).await
}

/// Unlike `axum::serve`, this bounds the number of connections. Each carries one request, and is closed
/// when `request_timeout` runs out, whatever it does.
pub async fn serve(listener: TcpListener, router: Router, request_timeout: Duration) {
    let (router, mut connections) = (router.layer(map_response(add_security_headers)), JoinSet::new());
    loop {
        if connections.len() >= CONNECTIONS {
            connections.join_next().await;
        }
        let Ok((stream, _)) = listener.accept().await else {
            sleep(ACCEPT_RETRY).await;
            continue;
        };
        let router = router.clone().layer(Extension(LocalAddress(stream.local_addr().ok())));
        let connection = http1::Builder::new()
            .keep_alive(false)
            .max_buf_size(REQUEST_BYTES)
            .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router));
        connections.spawn(timeout(request_timeout, connection));
    }
}

/// Whether a request has shown this secret. It compares hashes, so that the time taken tells nothing of it.
pub fn is_secret(shown: &[u8], secret: &str) -> bool {
    digest(&SHA256, shown).as_ref() == digest(&SHA256, secret.as_bytes()).as_ref()
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpStream;

    use super::*;

    #[tokio::test]
    async fn idle_connections_are_closed_and_make_room_for_a_request() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(serve(listener, Router::new(), Duration::from_secs(1)));
        let mut idle = Vec::new();
        for _ in 0..CONNECTIONS {
            idle.push(TcpStream::connect(address).await.unwrap());
        }
        let (mut asking, mut answer) = (TcpStream::connect(address).await.unwrap(), String::new());
        asking.write_all(b"GET / HTTP/1.0\r\n\r\n").await.unwrap();
        timeout(REQUEST_TIMEOUT * 8, asking.read_to_string(&mut answer)).await.unwrap().unwrap();
        assert!(answer.contains("404"), "{answer}");
        assert_eq!(idle[0].read(&mut [0]).await.unwrap(), 0);
    }
}
