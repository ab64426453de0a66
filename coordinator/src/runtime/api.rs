//! The JSON API behind the live page.

use std::fmt::Display;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use axum::extract::rejection::{JsonRejection, PathRejection};
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get, post};
use axum::{Json, Router};
use proto::control::Refusal;
use proto::meeting::{HostAction, Meeting, Role};
use proto::{Name, NodeId};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tracing::info;

use super::driver::Driver;
use super::{DEFAULT_ROOM, InviteTerms, Lifetime};
use crate::bans::Removal;
use crate::relays::Relay;
use crate::snapshot::{self, Headcount};
use crate::token::Ban;

type Shared = State<Arc<Driver>>;
type InPath<T> = Result<Path<T>, PathRejection>;

/// Answered as `{"error": "..."}`.
pub(super) struct Failure(pub(super) StatusCode, pub(super) String);

#[derive(Serialize)]
struct Listed {
    name: Name,
    #[serde(flatten)]
    headcount: Headcount,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct InviteRequest {
    room: Option<Name>,
    expires: Option<Lifetime>,
    #[serde(default)]
    role: Role,
}

pub(super) fn router() -> Router<Arc<Driver>> {
    Router::new()
        .route("/api/rooms", get(list_rooms))
        .route("/api/rooms/{room}", get(show_room).delete(close_room))
        .route("/api/rooms/{room}/nodes/{id}", delete(remove_node))
        .route("/api/rooms/{room}/meeting", get(show_meeting).post(act))
        .route("/api/relays", get(list_relays))
        .route("/api/relays/{name}", delete(withdraw_relay))
        .route("/api/bans", get(list_bans))
        .route("/api/bans/{id}", delete(lift_ban))
        .route("/api/invites", post(make_invite))
        .fallback(async || missing("there is no such path; the rooms are at /api/rooms"))
}

async fn list_rooms(State(driver): Shared) -> Json<Vec<Listed>> {
    Json(driver.with(|coordinator, _| {
        let listed =
            |name: &Name| Some(Listed { name: name.clone(), headcount: coordinator.headcount(name)? });
        coordinator.rooms().filter_map(listed).collect()
    }))
}

async fn show_room(State(driver): Shared, path: InPath<Name>) -> Result<Json<snapshot::Room>, Failure> {
    let Path(room) = path?;
    driver.with(|coordinator, _| coordinator.snapshot(&room)).map(Json).ok_or_else(|| no_room(&room))
}

async fn close_room(State(driver): Shared, path: InPath<Name>) -> Result<StatusCode, Failure> {
    let Path(room) = path?;
    let was_open = driver.with(|coordinator, now| coordinator.close_room(now, &room, &Refusal::RoomClosed));
    was_open.then_some(StatusCode::NO_CONTENT).ok_or_else(|| no_room(&room))
}

async fn remove_node(State(driver): Shared, path: InPath<(Name, u16)>) -> Result<StatusCode, Failure> {
    let Path((room, id)) = path?;
    if !driver.with(|coordinator, now| coordinator.remove(now, &room, NodeId::new(id), Refusal::Removed)) {
        return Err(missing(format!("the room \"{room}\" has no node {id}; it may have left already")));
    }
    save(&driver, "removed").await
}

async fn show_meeting(State(driver): Shared, path: InPath<Name>) -> Result<Json<Meeting>, Failure> {
    let Path(room) = path?;
    driver.with(|coordinator, _| coordinator.meeting(&room)).map(Json).ok_or_else(|| no_room(&room))
}

async fn act(
    State(driver): Shared,
    path: InPath<Name>,
    action: Result<Json<HostAction>, JsonRejection>,
) -> Result<StatusCode, Failure> {
    let (Path(room), Json(action)) = (path?, action?);
    match driver
        .with(|coordinator, now| coordinator.headcount(&room).map(|_| coordinator.act(now, &room, action)))
    {
        Some(true) => save(&driver, "done").await,
        Some(false) => {
            Err(missing(format!("the room \"{room}\" has no such person; they may have left already")))
        }
        None => Err(no_room(&room)),
    }
}

async fn list_relays(State(driver): Shared) -> Json<Vec<Relay>> {
    Json(driver.with(|coordinator, _| coordinator.relays.iter().cloned().collect()))
}

async fn withdraw_relay(State(driver): Shared, path: InPath<Name>) -> Result<StatusCode, Failure> {
    let Path(name) = path?;
    if !driver.with(|coordinator, now| coordinator.withdraw_relay(now, &name)) {
        return Err(missing(format!("no relay \"{name}\" is enrolled; they are listed at /api/relays")));
    }
    save(&driver, "withdrawn").await
}

async fn list_bans(State(driver): Shared) -> Json<Vec<Value>> {
    let listed = |Removal { key, room, name, at_ms, .. }| {
        let at = (at_ms > 0)
            .then(|| humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_millis(at_ms as u64)));
        json!({ "id": key.to_string(), "room": room, "name": name, "at": at.map(|at| at.to_string()) })
    };
    Json(driver.with(|coordinator, _| coordinator.bans.standing().map(listed).collect()))
}

async fn lift_ban(State(driver): Shared, path: InPath<String>) -> Result<StatusCode, Failure> {
    if !Ban::from_hex(&path?).is_some_and(|ban| driver.with(|coordinator, _| coordinator.bans.lift(ban))) {
        return Err(missing("there is no such ban; they are listed at /api/bans"));
    }
    info!("lifted a ban");
    save(&driver, "lifted").await
}

async fn save(driver: &Arc<Driver>, done: &str) -> Result<StatusCode, Failure> {
    let failure = |cause| {
        Failure(StatusCode::INTERNAL_SERVER_ERROR, format!("{done}, but only until a restart: {cause}"))
    };
    driver.save().await.map(|()| StatusCode::NO_CONTENT).map_err(failure)
}

async fn make_invite(
    State(driver): Shared,
    request: Result<Json<InviteRequest>, JsonRejection>,
) -> Result<Json<Value>, Failure> {
    let Json(InviteRequest { room, expires, role }) = request?;
    let is_relay = role == Role::Relay;
    let room = (room.or_else(|| DEFAULT_ROOM.parse().ok().filter(|_| is_relay)))
        .ok_or_else(|| Failure(StatusCode::UNPROCESSABLE_ENTITY, "missing field `room`".into()))?;
    let usual = if is_relay { Lifetime::NEVER } else { Lifetime::default() };
    let invite = driver.inviter.invite_as(role, room, expires.unwrap_or(usual));
    let link = driver.inviter.link(&invite).filter(|_| !is_relay);
    let terms = InviteTerms::of(&invite).expect("it was just made");
    info!("made an invite. {terms}");
    Ok(Json(
        json!({ "invite": invite.to_string(), "link": link, "room": terms.room, "role": role, "expires": terms.expires }),
    ))
}

fn no_room(room: &Name) -> Failure {
    missing(format!("nobody is in the room \"{room}\" on this coordinator"))
}

fn missing(what: impl Display) -> Failure {
    Failure(StatusCode::NOT_FOUND, what.to_string())
}

impl From<JsonRejection> for Failure {
    fn from(rejection: JsonRejection) -> Self {
        Self(rejection.status(), rejection.body_text())
    }
}

impl From<PathRejection> for Failure {
    fn from(rejection: PathRejection) -> Self {
        Self(StatusCode::BAD_REQUEST, rejection.body_text())
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (self.0, Json(json!({ "error": self.1 }))).into_response()
    }
}
