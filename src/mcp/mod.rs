//! A Model Context Protocol server: JSON-RPC 2.0 on stdio, one message a line.
//!
//! It speaks both the stateless revision and the earlier ones that begin with `initialize`.

// The protocol
mod calls;
mod changes;
mod lines;
mod messages;

// The tools
mod apis;
mod catalog;
mod schema;
mod tools;

// `--compact`
mod compact;
mod pages;
mod search;

use std::io;
use std::sync::Arc;
use std::thread::Scope;

use miniserde::Serialize;

use self::calls::Calls;
use self::changes::Listeners;
use self::lines::{Line, send};
use self::messages::{
    Cancelled, Capabilities, Discovered, Incoming, Initialized, Response, Revision, RpcError,
    Server, ServerMeta, Stateless, ToolsCapability, Unsupported,
};
use crate::error::{Error, Result};
use crate::format::json::{self, Empty, Merged, Omittable, Value};
use crate::os::cancel::Cancel;
use crate::os::sync::spawn_in;

pub use tools::{Options, Tools};

const STATELESS: &str = "2026-07-28";
/// Newest first.
const WITH_HANDSHAKE: [&str; 4] = ["2025-11-25", "2025-06-18", "2025-03-26", "2024-11-05"];

const PARSE_ERROR: i32 = -32700;
const INVALID_REQUEST: i32 = -32600;
const METHOD_NOT_FOUND: i32 = -32601;
const INVALID_PARAMS: i32 = -32602;
const INTERNAL_ERROR: i32 = -32603;
const UNSUPPORTED_VERSION: i32 = -32022;

/// A request's result, or its error object.
type Reply = std::result::Result<Box<dyn Serialize>, RpcError>;

struct Session<'a> {
    tools: &'a Tools,
    calls: Calls,
    listeners: Listeners,
}

/// Returns at the end of input, once every request has its answer.
pub fn serve(tools: &Tools) -> Result<()> {
    let session = &Session { tools, calls: Calls::default(), listeners: Listeners::default() };
    let mut stdin = io::stdin().lock();
    std::thread::scope(|scope| {
        let _watching = session.listeners.watch(scope, tools)?;
        while let Some(line) =
            lines::read(&mut stdin).map_err(|e| Error::io("read", "stdin".as_ref(), &e))?
        {
            match line {
                Line::Message(message) => session.take(scope, message)?,
                Line::Unreadable { id, cause } => {
                    let code = if id == Value::Null { PARSE_ERROR } else { INVALID_PARAMS };
                    send(&response(id, Err(fault(code, cause.message()))));
                }
            }
        }
        Ok(())
    })
}

impl Session<'_> {
    fn take<'scope>(&'scope self, scope: &'scope Scope<'scope, '_>, message: Value) -> Result<()> {
        // One revision, 2025-03-26, has batches.
        let (is_batch, messages) = match message {
            Value::Array(batch) if !batch.is_empty() => (true, batch),
            one => (false, vec![one]),
        };
        // What is no object has none of the fields.
        let read = |message: Value| json::convert::<Incoming>(&message).unwrap_or_default();
        let enrolled = messages.into_iter().map(read).map(|message| {
            let is_call = message.method() == Some("tools/call");
            (message.id.get().filter(|_| is_call).map(|id| self.calls.enrol(id)), message)
        });
        let messages = Vec::from_iter(enrolled);
        let has_calls = messages.iter().any(|(call, _)| matches!(call, Some(Ok(_))));
        let work = move || {
            let answers =
                messages.into_iter().filter_map(|(call, message)| self.settle(call, &message));
            match &Vec::from_iter(answers)[..] {
                [] => {}
                [answer] if !is_batch => send(answer),
                answers => send(&answers),
            }
        };
        // A slow call must not hold up a ping, a cancellation or the next call.
        if has_calls {
            spawn_in(scope, work)?;
        } else {
            work();
        }
        Ok(())
    }

    fn settle(&self, call: Option<Result<Arc<Cancel>>>, message: &Incoming) -> Option<Response> {
        match call {
            None => self.answer(message),
            Some(Ok(cancel)) => self.calls.run(&cancel, || self.answer(message))?,
            Some(Err(full)) => Some(response(
                message.id.get()?.clone(),
                Err(fault(INTERNAL_ERROR, full.message())),
            )),
        }
    }

    /// `None` for a notification, a response, or a request that stays open.
    fn answer(&self, message: &Incoming) -> Option<Response> {
        let id = message.id.get().filter(|id| matches!(id, Value::String(_) | Value::Number(_)));
        let is_current = message.jsonrpc.as_ref().and_then(Value::as_str) == Some("2.0");
        let params = message.params.as_ref().unwrap_or(&Value::Null);
        let reply = match (message.method(), id) {
            (Some(method), _) if !message.id.is_present() => {
                self.hear(method, params);
                return None;
            }
            (None, _) if message.result.is_present() || message.error.is_present() => return None,
            (Some("subscriptions/listen"), Some(id)) if is_current => {
                self.listeners.subscribe(id, params, self.tools);
                return None;
            }
            (Some(method), Some(_)) if is_current => dispatch(self.tools, method, params),
            _ => Err(fault(INVALID_REQUEST, "this is not a JSON-RPC 2.0 request")),
        };
        Some(response(id.cloned().unwrap_or(Value::Null), reply))
    }

    fn hear(&self, method: &str, params: &Value) {
        match (method, json::convert(params)) {
            ("notifications/initialized", _) => self.listeners.add_session(self.tools),
            ("notifications/cancelled", Ok(Cancelled { id })) => {
                self.calls.cancel(&id);
                self.listeners.unsubscribe(&id);
            }
            _ => {}
        }
    }
}

fn dispatch(tools: &Tools, method: &str, params: &Value) -> Reply {
    let supported = || [STATELESS].into_iter().chain(WITH_HANDSHAKE).collect();
    let Revision { asked, meta } = json::convert(params).unwrap_or_default();
    let is_stateless = match meta.and_then(|meta| meta.version).map(Value::into_text) {
        Some(version) if version == STATELESS => true,
        Some(requested) if !WITH_HANDSHAKE.contains(&requested.as_str()) => {
            let data = Some(Unsupported { supported: supported(), requested }).into();
            return Err(RpcError {
                data,
                ..fault(UNSUPPORTED_VERSION, "unsupported protocol version")
            });
        }
        _ => method == "server/discover",
    };
    let server = Server { name: "aileron", version: env!("CARGO_PKG_VERSION") };
    let capabilities = Capabilities { tools: ToolsCapability { list_changed: true } };
    let instructions = schema::INSTRUCTIONS;
    let result: Box<dyn Serialize> = match method {
        "initialize" => {
            let asked = asked.as_ref().and_then(Value::as_str);
            let known = WITH_HANDSHAKE.into_iter().find(|&version| Some(version) == asked);
            let version = known.unwrap_or(WITH_HANDSHAKE[0]);
            return Ok(Box::new(Initialized { version, capabilities, server, instructions }));
        }
        "server/discover" => {
            Box::new(Discovered { versions: supported(), capabilities, instructions })
        }
        "ping" => Box::new(Empty {}),
        "tools/list" => {
            Box::new(tools.list().map_err(|e| fault(INTERNAL_ERROR, &e.full_message()))?)
        }
        "tools/call" => {
            Box::new(tools.call(params).map_err(|e| fault(INVALID_PARAMS, e.message()))?)
        }
        _ => return Err(fault(METHOD_NOT_FOUND, "there is no such method")),
    };
    if !is_stateless {
        return Ok(result);
    }
    // Actions can be added at any time, so nothing is worth caching.
    let is_cacheable = matches!(method, "server/discover" | "tools/list");
    let stateless = Stateless {
        result_type: "complete",
        meta: ServerMeta { server },
        ttl_ms: is_cacheable.then_some(0).into(),
        cache_scope: is_cacheable.then_some("private").into(),
    };
    Ok(Box::new(Merged(result, stateless)))
}

fn response(id: Value, reply: Reply) -> Response {
    let (result, error) = match reply {
        Ok(result) => (Some(result), None),
        Err(error) => (None, Some(error)),
    };
    Response { jsonrpc: "2.0", id, result: result.into(), error: error.into() }
}

fn fault(code: i32, message: &str) -> RpcError {
    RpcError { code, message: message.into(), data: Omittable::ABSENT }
}
