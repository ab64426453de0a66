//! The listening test's web server. No address, header or body in it names a run, but for the results.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use axum::Json;
use axum::extract::{DefaultBodyLimit, Path, State};
use axum::http::{StatusCode, header};
use axum::middleware::from_fn;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use data_encoding::HEXLOWER;
use proto::net::http::{files, serve};
use ring::rand::{SystemRandom, generate};
use serde_json::{Value, json};

use crate::listen::{Ballot, ListenerId, Progress, Refusal, Results, Test};
use crate::report::{BASE_STYLE, DOM_SCRIPT};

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
    shared: Arc<Shared>,
}

struct Shared {
    test: Mutex<Test>,
    /// Stands in for a listener's id, and sees everybody's votes at any time.
    operator: ListenerId,
}

impl Shared {
    fn test(&self) -> MutexGuard<'_, Test> {
        self.test.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl ListeningServer {
    /// Opens the port.
    pub fn bind(address: SocketAddr, test: Test) -> io::Result<Self> {
        let socket = TcpListener::bind(address)?;
        socket.set_nonblocking(true)?;
        let key: [u8; 16] =
            generate(&SystemRandom::new()).map_err(|_| io::Error::other("no randomness"))?.expose();
        let operator = HEXLOWER.encode(&key).try_into().map_err(io::Error::other)?;
        Ok(Self {
            address: socket.local_addr()?,
            socket,
            shared: Arc::new(Shared { test: test.into(), operator }),
        })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The secret path of the page with all the results. It is new at each start.
    pub fn results_path(&self) -> String {
        format!("/results#{}", self.shared.operator.as_str())
    }

    /// Serves until the process ends, which it may do at any moment without harm.
    pub fn run(self) -> io::Result<()> {
        let router = files(&PAGES)
            .route("/api/{listener}", get(progress).post(vote))
            .route("/api/{listener}/sound/{trial}/{side}", get(sound))
            .route("/api/{listener}/results", get(results))
            .route("/api/{listener}/results/{file}", get(spreadsheet))
            .layer(DefaultBodyLimit::max(BODY_BYTES))
            .layer(from_fn(proto::net::http::refuse_foreign_hosts))
            .with_state(self.shared);
        // One thread is enough for a panel: the longest that a request holds it is one wait for the disk.
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            serve(tokio::net::TcpListener::from_std(self.socket)?, router, REQUEST_TIMEOUT).await;
            Ok(())
        })
    }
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

async fn results(
    State(shared): State<Arc<Shared>>,
    Path(asker): Path<ListenerId>,
) -> Result<Json<Value>, Refusal> {
    let (test, is_operator) = (shared.test(), asker == shared.operator);
    if !is_operator && !test.progress(&asker).is_finished() {
        return Err(Refusal::Unfinished);
    }
    let results = Results::of(test.votes());
    let mut votes = results.votes((!is_operator).then_some(&asker));
    for column in votes.columns.iter_mut() {
        column.cells.reverse();
        column.cells.truncate(SHOWN_VOTES);
    }
    Ok(Json(
        json!({ "ratings": results.ratings(), "pairs": results.pairs(), "votes": votes, "operator": is_operator }),
    ))
}

async fn spreadsheet(
    State(shared): State<Arc<Shared>>,
    Path((asker, file)): Path<(ListenerId, String)>,
) -> Result<impl IntoResponse, StatusCode> {
    let sheets = (asker == shared.operator).then(|| Results::of(shared.test().votes()).spreadsheets());
    let (_, content) =
        sheets.into_iter().flatten().find(|(name, _)| *name == file).ok_or(StatusCode::NOT_FOUND)?;
    Ok(([(header::CONTENT_TYPE, "text/csv; charset=utf-8")], content))
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let status = match self {
            Self::UnknownTrial => StatusCode::NOT_FOUND,
            Self::WrongAnswer | Self::TooLong => StatusCode::UNPROCESSABLE_ENTITY,
            Self::Full | Self::NotSaved(_) => StatusCode::INSUFFICIENT_STORAGE,
            Self::Changed => StatusCode::CONFLICT,
            Self::Unfinished => StatusCode::FORBIDDEN,
        };
        (status, self.to_string()).into_response()
    }
}
