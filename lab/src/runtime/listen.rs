//! The listening test's web server. No address, header or body in it names a run, but for the results.
//!
//! Each link ends in a key, after a `#`, which a browser never sends. The page sends it in a header, so no secret is in
//! a path that a proxy would log.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use axum::extract::{DefaultBodyLimit, Path, Request, State};
use axum::http::{StatusCode, header};
use axum::middleware::{Next, from_fn, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use proto::net::http::{files, is_secret, serve};
use serde_json::{Value, json};

use crate::listen::{Ballot, Key, ListenerId, Progress, Refusal, Results, Test};
use crate::report::{BASE_STYLE, DOM_SCRIPT};

/// `Authorization` is left to a proxy's own sign-in.
const KEY_HEADER: &str = "turnwise-key";
/// Room for the longest name and comment.
const BODY_BYTES: usize = 4096;
/// Long enough to fetch an excerpt at 1 Mbit/s.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(150);
/// The results page shows so many of the latest votes. The spreadsheet has them all.
const SHOWN_VOTES: usize = 500;

const PAGES: [(&str, &str); 7] = [
    ("/", include_str!("../listen/page/index.html")),
    ("/results", include_str!("../listen/page/results.html")),
    ("/base.css", BASE_STYLE),
    ("/style.css", include_str!("../listen/page/style.css")),
    ("/dom.js", DOM_SCRIPT),
    ("/test.js", include_str!("../listen/page/test.js")),
    ("/results.js", include_str!("../listen/page/results.js")),
];

/// A listening test whose port is open.
pub struct ListeningServer {
    socket: TcpListener,
    address: SocketAddr,
    test: Test,
    /// Shows everybody's votes at any time.
    operator_key: Key,
}

struct Shared(Mutex<Test>);

impl Shared {
    fn test(&self) -> MutexGuard<'_, Test> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl ListeningServer {
    /// Opens the port.
    pub fn bind(address: SocketAddr, test: Test) -> io::Result<Self> {
        let socket = TcpListener::bind(address)?;
        socket.set_nonblocking(true)?;
        Ok(Self { address: socket.local_addr()?, socket, test, operator_key: Key::random()? })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The secret path of the listeners' page. It is the same at each start.
    pub fn listeners_path(&self) -> String {
        format!("/#{}", self.test.key.as_str())
    }

    /// The secret path of the page with all the results. It is new at each start.
    pub fn results_path(&self) -> String {
        format!("/results#{}", self.operator_key.as_str())
    }

    /// Serves until the process ends, which it may do at any moment without harm.
    pub fn run(self) -> io::Result<()> {
        let for_listeners = Router::new()
            .route("/api/{listener}", get(progress).post(vote))
            .route("/api/{listener}/sound/{trial}/{side}", get(sound))
            .route("/api/{listener}/results", get(own_results))
            .route_layer(from_fn_with_state(self.test.key.clone(), require_key));
        let for_operator = Router::new()
            .route("/api/results", get(all_results))
            .route("/api/results/{file}", get(spreadsheet))
            .route_layer(from_fn_with_state(self.operator_key, require_key));
        let router = files(&PAGES)
            .merge(for_listeners)
            .merge(for_operator)
            .layer(DefaultBodyLimit::max(BODY_BYTES))
            .layer(from_fn(proto::net::http::refuse_foreign_hosts))
            .with_state(Arc::new(Shared(self.test.into())));
        // One thread is enough for a panel: the longest that a request holds it is one wait for the disk.
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            serve(tokio::net::TcpListener::from_std(self.socket)?, router, REQUEST_TIMEOUT).await;
            Ok(())
        })
    }
}

async fn require_key(State(key): State<Key>, request: Request, next: Next) -> Result<Response, Refusal> {
    let has_key =
        request.headers().get(KEY_HEADER).is_some_and(|offered| is_secret(offered.as_bytes(), key.as_str()));
    if has_key { Ok(next.run(request).await) } else { Err(Refusal::WrongKey) }
}

async fn progress(State(shared): State<Arc<Shared>>, Path(listener): Path<ListenerId>) -> Json<Progress> {
    Json(shared.test().progress(&listener))
}

async fn vote(
    State(shared): State<Arc<Shared>>,
    Path(listener): Path<ListenerId>,
    Json(ballot): Json<Ballot>,
) -> Result<Json<Progress>, Refusal> {
    let mut test = shared.test();
    test.vote(&listener, ballot)?;
    Ok(Json(test.progress(&listener)))
}

async fn sound(
    State(shared): State<Arc<Shared>>,
    Path((listener, trial, side)): Path<(ListenerId, String, usize)>,
) -> Result<impl IntoResponse, Refusal> {
    let wav = shared.test().recording(&listener, &trial, side)?.wav()?;
    Ok(([(header::CONTENT_TYPE, "audio/wav")], wav))
}

async fn own_results(
    State(shared): State<Arc<Shared>>,
    Path(listener): Path<ListenerId>,
) -> Result<Json<Value>, Refusal> {
    let test = shared.test();
    let is_finished = test.progress(&listener).is_finished();
    if is_finished { Ok(results(&test, Some(&listener))) } else { Err(Refusal::Unfinished) }
}

async fn all_results(State(shared): State<Arc<Shared>>) -> Json<Value> {
    results(&shared.test(), None)
}

/// With the votes of one listener, or of all.
fn results(test: &Test, only: Option<&ListenerId>) -> Json<Value> {
    let results = Results::of(test.votes());
    let mut votes = results.votes(only);
    for column in votes.columns.iter_mut() {
        column.cells.reverse();
        column.cells.truncate(SHOWN_VOTES);
    }
    Json(json!({ "ratings": results.ratings(), "pairs": results.pairs(), "votes": votes }))
}

async fn spreadsheet(
    State(shared): State<Arc<Shared>>,
    Path(file): Path<String>,
) -> Result<impl IntoResponse, StatusCode> {
    let sheets = Results::of(shared.test().votes()).spreadsheets();
    let (_, content) = sheets.into_iter().find(|(name, _)| *name == file).ok_or(StatusCode::NOT_FOUND)?;
    Ok(([(header::CONTENT_TYPE, "text/csv; charset=utf-8")], content))
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let status = match self {
            Self::UnknownTrial => StatusCode::NOT_FOUND,
            Self::WrongAnswer | Self::TooLong => StatusCode::UNPROCESSABLE_ENTITY,
            Self::Full | Self::NotSaved(_) => StatusCode::INSUFFICIENT_STORAGE,
            Self::Changed => StatusCode::CONFLICT,
            Self::WrongKey | Self::Unfinished => StatusCode::FORBIDDEN,
        };
        (status, self.to_string()).into_response()
    }
}
