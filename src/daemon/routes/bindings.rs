//! Routes that make, show, replace and revoke bindings. None returns or widens a credential.

use std::sync::Arc;

use super::{Answer, Call};
use crate::binding::{BindingView, Bindings, Consent, Material, Naming, Status, Target};
use crate::crypto::Digest;
use crate::daemon::messages::{
    Created, NewBinding, OAuthFinish, OAuthInit, OAuthSession, Rebind, Setup,
};
use crate::error::{Class, Error, Result};
use crate::format::json::Items;
use crate::format::time::Timestamp;
use crate::package::{Connector, Connectors, Method, Selector};

/// An OAuth flow that waits for its code, and what the tokens are for.
pub struct Flow {
    consent: Consent,
    purpose: Purpose,
}

enum Purpose {
    Create(Arc<Connector>, Naming),
    Rebind(String),
}

pub fn list(call: &Call) -> Result<Answer> {
    let views = Bindings(call.stores).list(|status| Some(status.view()))?;
    Ok(Answer::ok(Items::from_iter(views)))
}

pub fn show(call: &Call) -> Result<Answer> {
    describe(call, &call.name).map(Answer::ok)
}

pub fn setup(call: &Call) -> Result<Answer> {
    let request: Setup = call.request()?;
    let connector = connector(call, &request.connector_fqn, request.connector_hash)?;
    let target = Target::required(&connector)?;
    if target.need.oauth().is_some() {
        Bindings(call.stores).check_accepted(&connector)?;
    }
    let mut new = Vec::new();
    for NewBinding { service, identity, source } in request.bindings.unwrap_or_default() {
        let material =
            Material::read(&source, target.need.kind(), Some(&target.need.method), None)?;
        warn(call, material.warnings(source.kind, &|_| target.need.format() == Some("{key}")));
        new.push((target.name(&naming(service, identity), material.account())?, material));
    }
    if new.is_empty() {
        return Err(Error::invalid("`bindings` needs at least one entry"));
    }
    let bindings = Bindings(call.stores);
    bindings.create(&target, &new)?;
    let created =
        bindings.statuses(bindings.peek_each(new.iter().map(|(name, _)| name.as_str()))?)?;
    Ok(Answer::created(Created { created: created.iter().map(Status::view).collect() }))
}

pub fn rebind(call: &Call) -> Result<Answer> {
    let bindings = Bindings(call.stores);
    let old = bindings.open(&call.name)?;
    let method = bindings.oauth_for_rebind(&old)?.map(Method::OAuth2);
    let (source, kind) = (call.request::<Rebind>()?.source, old.binding.known_kind()?);
    let material = Material::read(&source, kind, method.as_ref(), Some(&old.binding))?;
    warn(call, material.warnings(kind, &|index| bindings.is_whole_header(&old.binding, index)));
    bindings.rebind(&call.name, material)?;
    show(call)
}

pub fn revoke(call: &Call) -> Result<Answer> {
    Bindings(call.stores).revoke(&call.name).map(|()| Answer::empty())
}

pub fn oauth_init(call: &Call) -> Result<Answer> {
    let bindings = Bindings(call.stores);
    call.stores.vault.contents()?;
    let request: OAuthInit = call.request()?;
    let old = request.rebind.map(|name| bindings.open(&name)).transpose()?;
    let (oauth, purpose) = match &old {
        Some(old) => (bindings.oauth_for_rebind(old)?, Purpose::Rebind(old.binding.name.clone())),
        None => {
            let selector = request
                .connector_fqn
                .ok_or_else(|| Error::invalid("`connector_fqn` is missing"))?;
            let connector = connector(call, &selector, request.connector_hash)?;
            let naming = naming(request.service, request.identity);
            let target = Target::required(&connector)?;
            bindings.check_accepted(&connector)?;
            bindings.refuse_existing(&target, &naming)?;
            (target.need.oauth().cloned(), Purpose::Create(connector.clone(), naming))
        }
    };
    let oauth = oauth.ok_or_else(|| Error::invalid("the credential is not of the kind oauth2"))?;
    let consent = Consent::new(oauth, request.redirect_port, old.as_ref().map(|old| &old.binding))?;
    Ok(Answer::ok(OAuthSession {
        authorize_url: consent.authorize_url(matches!(purpose, Purpose::Rebind(_))),
        redirect_uri: consent.redirect_uri.clone(),
        session_id: call.service.oauth.open(Flow { consent, purpose })?,
    }))
}

pub fn oauth_finish(call: &Call) -> Result<Answer> {
    let OAuthFinish { session_id, code, state } = call.request()?;
    let bindings = Bindings(call.stores);
    // A code can be spent only once, so not while there is nowhere to store its tokens.
    call.stores.vault.contents()?;
    let Flow { consent, purpose } = call.service.oauth.take(&session_id, Timestamp::now())?;
    let material = consent.finish(&code, &state)?;
    let name = match purpose {
        Purpose::Rebind(name) => bindings.rebind(&name, material).map(|()| name)?,
        Purpose::Create(connector, naming) => {
            let target = Target::required(&connector)?;
            let name = target.name(&naming, material.account())?;
            bindings.create(&target, &[(name.clone(), material)]).map(|()| name)?
        }
    };
    describe(call, &name).map(Answer::created)
}

fn warn(call: &Call, warnings: Vec<String>) {
    warnings.iter().for_each(|warning| (call.stores.warn)(warning));
}

fn describe(call: &Call, name: &str) -> Result<BindingView> {
    Bindings(call.stores).status(name).map(|status| status.view())
}

fn connector(call: &Call, selector: &Selector, shown: Option<Digest>) -> Result<Arc<Connector>> {
    let connector = Connectors(call.stores).newest(&*call.stores.keyring()?, selector)?;
    if shown.is_some_and(|hash| hash != connector.verified().hash()) {
        return Err(Error::new(Class::HashMismatch, format!("{selector} was replaced meanwhile"))
            .advise("Run the command again."));
    }
    Ok(connector)
}

/// An empty part counts as none.
fn naming(service: Option<String>, identity: Option<String>) -> Naming {
    let [service, identity] = [service, identity].map(|part| part.filter(|text| !text.is_empty()));
    Naming { service, identity }
}
