//! Routes that make, show, replace and revoke bindings. None returns or widens a credential.

use std::sync::Arc;

use super::{Answer, Call};
use crate::binding::{self, Bindings, Status, Target};
use crate::crypto::{Digest, Secret};
use crate::error::{Class, Error, Result};
use crate::json::{Field, Table, Value, object};
use crate::package::{Connector, Connectors, Kind, Selector};

pub fn list(call: &Call) -> Result<Answer> {
    let bindings = Bindings(call.stores);
    let items: Value = bindings.statuses(bindings.peek()?)?.iter().map(Status::to_json).collect();
    Ok(Answer::ok(object! { "items": items }))
}

pub fn show(call: &Call) -> Result<Answer> {
    Ok(Answer::ok(Bindings(call.stores).status(&call.name)?.to_json()))
}

pub fn setup(call: &Call) -> Result<Answer> {
    let (bindings, connector) = (Bindings(call.stores), connector(call)?);
    let target = Target::required(&connector)?;
    let new = call.body.get("bindings").list(|field| {
        let entry = field.table()?;
        Ok((name(&target, &entry)?, value(&entry.get("source"), Some(target.need.kind()))?))
    })?;
    if new.is_empty() {
        return Err(call.body.get("bindings").invalid("needs at least one entry"));
    }
    bindings.create(&target, &new)?;
    let created = new.iter().map(|(name, _)| bindings.status(name).map(|status| status.to_json()));
    Ok(Answer {
        status: 201,
        body: object! { "created": created.collect::<Result<Value>>()? }.into(),
    })
}

pub fn rebind(call: &Call) -> Result<Answer> {
    let bindings = Bindings(call.stores);
    let kind = bindings.peek_one(&call.name)?.kind();
    bindings.rebind(&call.name, &value(&call.body.get("source"), kind)?)?;
    show(call)
}

pub fn revoke(call: &Call) -> Result<Answer> {
    Bindings(call.stores).revoke(&call.name).map(|()| Answer::EMPTY)
}

/// `connector_hash` lets a caller insist on the very manifest that it showed to the user.
fn connector(call: &Call) -> Result<Arc<Connector>> {
    let selector = call.body.get("connector_fqn").parse(Selector::parse)?;
    let connector = Connectors(call.stores).newest(&*call.stores.keyring()?, &selector)?;
    let shown = call.body.get("connector_hash").optional(|hash| hash.parse(Digest::parse))?;
    if shown.is_some_and(|hash| hash != connector.verified().hash()) {
        return Err(Error::new(Class::HashMismatch, format!("{selector} was replaced meanwhile"))
            .advise("Run the command again."));
    }
    Ok(connector)
}

fn name(target: &Target, entry: &Table) -> Result<String> {
    let part =
        |key| Ok::<_, Error>(entry.get(key).optional(Field::str)?.filter(|text| !text.is_empty()));
    target.name(part("service")?, part("identity")?)
}

fn value(source: &Field, wanted: Option<Kind>) -> Result<Secret> {
    let source = source.table()?;
    let kind = source.get("kind").parse(Kind::parse)?;
    if Some(kind) != wanted || kind != Kind::ApiKey {
        return Err(source.get("kind").invalid("is not the kind that is needed"));
    }
    binding::api_key(&source.get("value").string()?.into())
}
