//! Keeping a relay enrolled with one coordinator: reports its load, and passes on offers of rooms and guests' questions.

use std::collections::BTreeMap;
use std::time::Duration;

use proto::Name;
use proto::control::{REPORT_PERIOD, Refusal, Token};
use proto::invite::Invite;
use proto::relay::{self, FromRelay, ToRelay};
use tokio::sync::mpsc;
use tokio::time::{MissedTickBehavior, interval, sleep};
use tracing::{info, warn};

use super::RelayHandle;
use crate::runtime::net::{Enrolment, EnrolmentEvent};
use crate::runtime::{Error, SharedSocket};

/// The time before a coordinator that could not be reached is tried again.
const RETRY: Duration = Duration::from_secs(2);
/// The most guests whose tokens wait to be judged. A flood of others must not fill the stream.
const OPEN_CHECKS: usize = 32;

/// Takes each room that is offered, with the name and the token to join it by.
type Offers = mpsc::UnboundedSender<(Name, Name, Token)>;

/// Ends only when the coordinator refuses the invite.
pub(super) async fn keep(
    socket: SharedSocket,
    invite: Invite,
    offer: relay::Enrolment,
    relay: RelayHandle,
    offers: Offers,
) -> Error {
    let (coordinator, mut told) = (&invite.coordinators[0], None);
    loop {
        match hold(Enrolment::start(&socket, &invite, offer.clone()), coordinator, &relay, &offers).await {
            Some(Error::Refused(Refusal::Invalid)) => return Error::NotForRelays,
            Some(Error::Refused(Refusal::Removed)) => return Refusal::Withdrawn.into(),
            Some(refusal @ Error::Refused(Refusal::Expired | Refusal::Withdrawn)) => return refusal,
            trouble => {
                let trouble = trouble.map(|trouble| trouble.to_string());
                if trouble != std::mem::replace(&mut told, trouble.clone()) {
                    warn!(coordinator, "not enrolled, and trying again: {}", trouble.unwrap_or_default());
                }
            }
        }
        sleep(RETRY).await;
    }
}

async fn hold(
    mut enrolment: Enrolment,
    coordinator: &str,
    relay: &RelayHandle,
    offers: &Offers,
) -> Option<Error> {
    let (mut reports, mut checks) = (interval(REPORT_PERIOD.to_duration()), relay.checks.subscribe());
    reports.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let (mut is_enrolled, mut open_checks, mut serial) =
        (false, BTreeMap::<u32, mpsc::Sender<_>>::new(), 0_u32);
    loop {
        let event = tokio::select! {
            event = enrolment.next() => event?,
            _ = reports.tick(), if is_enrolled => {
                enrolment.send(FromRelay::Load(relay.status().load));
                continue;
            }
            Ok((token, key, answers)) = checks.recv() => {
                open_checks.retain(|_, answers| !answers.is_closed());
                if is_enrolled && open_checks.len() < OPEN_CHECKS {
                    serial = serial.wrapping_add(1);
                    open_checks.insert(serial, answers);
                    enrolment.send(FromRelay::Check(serial, token, key));
                }
                continue;
            }
        };
        let was_enrolled = std::mem::replace(&mut is_enrolled, matches!(event, EnrolmentEvent::Message(_)));
        if is_enrolled != was_enrolled {
            relay.status.send_modify(|status| {
                status.coordinators =
                    status.coordinators + usize::from(is_enrolled) - usize::from(was_enrolled)
            });
        }
        match event {
            EnrolmentEvent::Message(ToRelay::Enrolled) => {
                info!(coordinator, "enrolled");
                reports.reset_immediately();
            }
            EnrolmentEvent::Message(ToRelay::Serve(room, name, token)) => {
                _ = offers.send((room, name, token))
            }
            EnrolmentEvent::Message(ToRelay::Checked(serial, outcome)) => {
                open_checks.remove(&serial).map(|answers| answers.try_send(outcome));
            }
            EnrolmentEvent::Failed(error) => return Some(error),
            EnrolmentEvent::Message(_) | EnrolmentEvent::Lost => {}
        }
    }
}
