//! What waits in the approval queue, and the service as the gateway's host.

use std::any::Any;
use std::sync::Arc;

use super::refusals::Refused;
use super::token::Role;
use super::{Mode, Service, routes};
use crate::approval::Outcome;
use crate::error::{Class, Error, Result};
use crate::format::json;
use crate::gateway::{Gateway, Host, Lease, Question};
use crate::net::http::Head;
use crate::runtime::{Plan, Runtime};
use crate::store::audit::Event;

pub enum Gated {
    Run(Box<Plan>),
    Request(Box<Question>),
}

impl Gated {
    /// For a denial or an expiry, which hold whether or not they can be recorded.
    pub fn record_end(&self, runtime: &Runtime, event: Event, id: &str) {
        let recorded = match self {
            Self::Run(plan) => runtime.record_approval(event, plan, id),
            Self::Request(question) => question.record_end(event),
        };
        recorded.unwrap_or_else(|cause| (runtime.stores().warn)(cause.message()));
    }
}

impl Host for Service {
    fn gateway(&self) -> &Gateway {
        &self.gateway
    }

    fn enter(&self) -> Option<Box<dyn Any>> {
        self.activity.enter().map(|_| Box::new(self.activity.begin_use()) as _)
    }

    fn ask(&self, question: Question, check: &mut dyn FnMut(&str) -> Result<()>) -> Result<()> {
        let unapproved =
            |why: &str| Error::new(Class::ApprovalRequired, format!("it needs approval, {why}"));
        if self.mode == Mode::Unattended {
            return Err(unapproved("and with --no-daemon nobody can be asked"));
        }
        let (shown, id) = (&question.shown, &question.shown.id);
        let record = |_: &Gated| question.record_asking();
        self.queue.add(Gated::Request(question.clone().into()), shown.clone(), record)?;
        self.announce(shown);
        loop {
            if let Err(cause) = check(id) {
                // Nobody is to approve what will not be sent.
                if let Ok(gated) = self.queue.claim(id, |_| Ok(())) {
                    gated.record_end(&self.runtime, Event::ApprovalExpired, id);
                    self.queue.settle(id, Outcome::Failed(cause.clone()));
                }
                return Err(cause);
            }
            match self.queue.outcome(id, true) {
                Ok(Outcome::Pending | Outcome::Running) => {}
                Ok(Outcome::Completed(_)) => return Ok(()),
                Ok(Outcome::Failed(cause)) => return Err(cause),
                Ok(Outcome::Denied(reason)) => {
                    let problem = format!("the user denied it. {}", reason.unwrap_or_default());
                    return Err(Error::new(Class::Forbidden, problem.trim_end()));
                }
                Err(_) => {
                    return Err(unapproved(
                        "and nobody decided in time with `aileron approval watch`",
                    ));
                }
            }
        }
    }

    fn route(self: Arc<Self>, lease: &Lease, head: &Head, body: &[u8]) -> Result<(u16, String)> {
        let Head { method, path, query, .. } = head;
        let answer =
            routes::dispatch(&self, (Role::Lease, Some(lease)), method, path, query, || {
                routes::parse(body)
            })?;
        Ok((answer.status, json::to_string(&answer.body)))
    }

    fn record_stranger(&self, status: u16, class: Class) {
        let refused = Refused { status, class, route: Some("gateway"), caller: Role::Stranger };
        self.refusals.record(self.stores(), &refused);
    }
}
