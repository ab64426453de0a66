//! WebSockets with limits, on either side.

use axum::extract::Request;
use axum::http::{Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_tungstenite::WebSocketStream;
pub use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};

/// A byte stream: TCP, with or without TLS.
pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// An open WebSocket.
pub type WebSocket = WebSocketStream<Box<dyn Stream>>;

pub(super) fn config(message_bytes: usize) -> Option<WebSocketConfig> {
    let buffers = WebSocketConfig::default().read_buffer_size(4096).write_buffer_size(0);
    let buffers = buffers.max_write_buffer_size(4 * message_bytes + 65_536);
    Some(buffers.max_message_size(Some(message_bytes)).max_frame_size(Some(message_bytes)))
}

/// Answers a request for a WebSocket, and runs `then` on it in a task. A longer message closes it.
pub fn upgrade<F>(
    mut request: Request,
    message_bytes: usize,
    then: impl FnOnce(WebSocket) -> F + Send + 'static,
) -> Response
where
    F: Future<Output = ()> + Send,
{
    let has = |name, value: &str| {
        request.headers().get(name).is_some_and(|own| own.as_bytes().eq_ignore_ascii_case(value.as_bytes()))
    };
    let asks = request.method() == Method::GET
        && has(header::UPGRADE, "websocket")
        && has(header::SEC_WEBSOCKET_VERSION, "13");
    let Some(key) = request.headers().get(header::SEC_WEBSOCKET_KEY).filter(|_| asks) else {
        return (StatusCode::UPGRADE_REQUIRED, "this is a WebSocket; a proxy must pass upgrades on\n")
            .into_response();
    };
    let accept = [(header::SEC_WEBSOCKET_ACCEPT, derive_accept_key(key.as_bytes()))];
    let upgraded = hyper::upgrade::on(&mut request);
    tokio::spawn(async move {
        if let Ok(stream) = upgraded.await {
            let stream: Box<dyn Stream> = Box::new(TokioIo::new(stream));
            then(WebSocketStream::from_raw_socket(stream, Role::Server, config(message_bytes)).await).await;
        }
    });
    let headers = [(header::CONNECTION, "upgrade"), (header::UPGRADE, "websocket")];
    (StatusCode::SWITCHING_PROTOCOLS, headers, accept).into_response()
}
