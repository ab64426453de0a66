//! The HTTP port: metrics and health for anybody, the live page and its API for the admin.

use std::sync::Arc;

use axum::Router;
use axum::extract::{DefaultBodyLimit, Request, State};
use axum::http::StatusCode;
use axum::http::header::{self, HeaderValue};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use data_encoding::BASE64;
use proto::net::http::{REQUEST_BYTES, files, is_secret};

use super::driver::Driver;
use super::leases::Leases;
use super::{api, metrics};

const PAGE: [(&str, &str); 6] = [
    ("/", include_str!("page/index.html")),
    ("/style.css", include_str!("page/style.css")),
    ("/main.js", include_str!("page/main.js")),
    ("/dom.js", include_str!("page/dom.js")),
    ("/graph.js", include_str!("page/graph.js")),
    ("/tables.js", include_str!("page/tables.js")),
];

pub(super) fn router(driver: Arc<Driver>, leases: Option<Arc<Leases>>, admin_token: String) -> Router {
    let scrape = async move |State(driver): State<Arc<Driver>>| {
        let text = metrics::render(&driver, leases.as_deref()).expect("the metrics have good names");
        ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text)
    };
    api::router()
        .merge(files(&PAGE))
        .layer(from_fn_with_state(admin_token, admin_only))
        .route("/healthz", get("ok\n"))
        .route("/metrics", get(scrape))
        .layer(DefaultBodyLimit::max(REQUEST_BYTES))
        .with_state(driver)
}

/// A browser adds Basic credentials to other sites' requests too. So all that changes anything is a
/// `DELETE` or takes JSON, neither of which a browser lets another site send.
async fn admin_only(State(token): State<String>, request: Request, next: Next) -> Response {
    let is_token = |shown: Vec<u8>| is_secret(&shown, &token);
    if request.headers().get(header::AUTHORIZATION).and_then(credential).is_some_and(is_token) {
        return next.run(request).await;
    }
    let advice = "this needs the admin token, which is in the file admin-token in the coordinator's state \
                  directory; give it as the password, with any user name, or as a bearer token";
    let failure = api::Failure(StatusCode::UNAUTHORIZED, advice.to_owned());
    ([(header::WWW_AUTHENTICATE, "Basic realm=\"turnwise\"")], failure).into_response()
}

/// A bearer token, or the password of Basic authentication.
fn credential(authorization: &HeaderValue) -> Option<Vec<u8>> {
    let (scheme, value) = authorization.to_str().ok()?.split_once(' ')?;
    let value = value.trim().as_bytes();
    match scheme.to_ascii_lowercase().as_str() {
        "bearer" => Some(value.to_vec()),
        "basic" => {
            Some(BASE64.decode(value).ok()?.splitn(2, |&byte| byte == b':').nth(1)?.trim_ascii().to_vec())
        }
        _ => None,
    }
}
