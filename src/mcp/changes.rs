//! Telling the client that the list of tools has changed, in its revision's way.

use std::sync::Mutex;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::Scope;
use std::time::Duration;

use super::Tools;
use super::lines::send;
use super::messages::{Filter, Listen, Notice, Notification, Subscription};
use crate::crypto::Digest;
use crate::error::Result;
use crate::format::json::{self, Value};
use crate::os::sync::{lock, spawn_in};

const LOOK_EVERY: Duration = Duration::from_millis(500);

#[derive(Default)]
pub struct Listeners(Mutex<Vec<Listener>>);

struct Listener {
    /// `None` for a session that began with `initialize`, which needs no subscription.
    subscription: Option<Value>,
    known: Option<Digest>,
}

impl Listeners {
    pub fn add_session(&self, tools: &Tools) {
        lock(&self.0).retain(|listener| listener.subscription.is_some());
        self.add(None, tools);
    }

    pub fn subscribe(&self, id: &Value, params: &Value, tools: &Tools) {
        let asked = json::convert(params)
            .ok()
            .and_then(|Listen { notifications }| notifications.tools.take());
        let granted = Filter { tools: asked.filter(|&wanted| wanted).into() };
        notify("notifications/subscriptions/acknowledged", Some(id), Some(granted));
        if asked == Some(true) {
            self.add(Some(id.clone()), tools);
        }
    }

    pub fn unsubscribe(&self, id: &Value) {
        lock(&self.0).retain(|listener| listener.subscription.as_ref() != Some(id));
    }

    fn add(&self, subscription: Option<Value>, tools: &Tools) {
        lock(&self.0).push(Listener { subscription, known: tools.digest() });
    }

    /// Looks for changes until the result is dropped.
    pub fn watch<'scope>(
        &'scope self,
        scope: &'scope Scope<'scope, '_>,
        tools: &'scope Tools,
    ) -> Result<Sender<()>> {
        let (watching, ended) = mpsc::channel();
        let work = move || {
            while ended.recv_timeout(LOOK_EVERY) == Err(RecvTimeoutError::Timeout) {
                self.look(tools);
            }
        };
        spawn_in(scope, work).map(|()| watching)
    }

    fn look(&self, tools: &Tools) {
        let is_wanted = !lock(&self.0).is_empty();
        let Some(now) = is_wanted.then(|| tools.digest()).flatten() else { return };
        for listener in lock(&self.0).iter_mut() {
            if listener.known.replace(now) != Some(now) {
                notify("notifications/tools/list_changed", listener.subscription.as_ref(), None);
            }
        }
    }
}

fn notify(method: &'static str, subscription: Option<&Value>, granted: Option<Filter>) {
    let notice = |id: &Value| Notice {
        meta: Subscription { id: id.clone() },
        notifications: granted.into(),
    };
    send(&Notification { jsonrpc: "2.0", method, params: subscription.map(notice).into() });
}
