//! `binding …`

use super::input::{self, Terminal};
use super::table::{Command, Flag, NO_DAEMON, YES, option};
use super::{Context, connector, output};
use crate::binding::{self, Bindings, Status, Target};
use crate::crypto::Secret;
use crate::daemon::{Door, segment};
use crate::error::{Error, Result};
use crate::json::{Object, Value, object};
use crate::package::{Connector, Kind, Selector};
use crate::time::Timestamp;
use crate::vault::MAX_SECRET;

const IDENTITY: Flag = option("identity", "ID", "Your name for this account; by default `default`");
const SERVICE: Flag = option("service", "NAME", "The service's name; by default the repo's");
const FROM_FILE: Flag = option("from-file", "PATH", "Read the credential from a file; - is stdin");
const USE: Flag = option("use", "NAME", "Grant an existing binding, or confirm its new hosts");
const KIND: Flag = option("kind", "KIND", "Only bindings of this kind");
const CONNECTOR: Flag = option("connector", "NAME", "Only bindings granted to this connector");

pub const COMMANDS: &[Command] = &[
    Command {
        name: "binding setup",
        operands: "CONNECTOR...",
        flags: &[IDENTITY, SERVICE, FROM_FILE, USE, YES, NO_DAEMON],
        summary: "Store a credential and grant it to a connector",
        example: "binding setup github://acme/widget --identity work --from-file key.txt",
        run: setup,
    },
    Command {
        name: "binding list",
        operands: "",
        flags: &[KIND, CONNECTOR],
        summary: "List the bindings",
        example: "binding list --kind api_key",
        run: list,
    },
    Command {
        name: "binding inspect",
        operands: "NAME",
        flags: &[],
        summary: "Show who may use a binding, and where it is sent",
        example: "binding inspect api_key/widget/work",
        run: inspect,
    },
    Command {
        name: "binding rebind",
        operands: "NAME",
        flags: &[FROM_FILE, NO_DAEMON],
        summary: "Replace a binding's credential",
        example: "binding rebind api_key/widget/work",
        run: rebind,
    },
    Command {
        name: "binding revoke",
        operands: "NAME",
        flags: &[YES, NO_DAEMON],
        summary: "Delete a binding and its credential",
        example: "binding revoke api_key/widget/work",
        run: revoke,
    },
];

fn setup(context: &Context) -> Result<()> {
    let args = &context.args;
    let existing = args.text(&USE)?;
    if existing.is_some() && [IDENTITY, SERVICE, FROM_FILE].iter().any(|flag| args.has(flag)) {
        return Err(Error::usage("--use grants a binding as it is")
            .advise("Leave out --identity, --service and --from-file."));
    }
    let connectors = args.operands().iter().map(|name| connector::installed(context, name));
    let connectors = connectors.collect::<Result<Vec<_>>>()?;
    let needy = connectors.iter().filter(|connector| connector.manifest.credential.is_some());
    if args.has(&FROM_FILE) && needy.count() > 1 {
        return Err(Error::usage("--from-file holds one connector's credential")
            .advise("Run the command once for each connector."));
    }

    let (mut names, mut lines) = (Vec::new(), Vec::new());
    for connector in &connectors {
        let release = &connector.manifest.release;
        let Some(target) = Target::of(connector)? else {
            lines.push(format!("✓ {release} needs no credential"));
            continue;
        };
        let name = match &existing {
            Some(name) => grant(context, &target, name).map(|()| name.clone())?,
            None => create(context, connector)?,
        };
        lines.push(format!("✓ {release} is bound as {name}"));
        names.push(name);
    }
    let bindings = names
        .iter()
        .map(|name| Bindings(&context.stores).status(name).map(|status| status.to_json()));
    let key = if existing.is_some() { "granted" } else { "created" };
    context.report(object! {}.with(key, bindings.collect::<Result<Value>>()?), lines)
}

/// After an action is added: sets up what its connector lacks, or says how to.
pub fn offer(context: &Context, connector: &Connector) -> Result<()> {
    let manifest = &connector.manifest;
    let is_bound = Bindings(&context.stores).peek()?.iter().any(|binding| binding.serves(manifest));
    if is_bound || manifest.credential.is_none() {
        return Ok(());
    }
    let name = &manifest.release.name;
    let question = format!("{name} needs a credential. Set it up now?");
    let may_ask = input::is_interactive() && !context.args.has(&YES);
    if may_ask && input::yes_unless_no(&question) {
        output::note(&format!("✓ Bound as {}", create(context, connector)?));
    } else {
        output::note(&format!("Bind its credential with: aileron binding setup {name}"));
    }
    Ok(())
}

fn create(context: &Context, connector: &Connector) -> Result<String> {
    let target = &Target::required(connector)?;
    let (service, identity) = (context.args.text(&SERVICE)?, context.args.text(&IDENTITY)?);
    let name = target.name(service.as_deref(), identity.as_deref())?;
    Bindings(&context.stores).refuse_existing(&name)?;
    show_grant(target, &name);
    let door = context.door()?;
    let source = source(&read_key(context, &door, &name)?);
    let entry = object! { "service": service, "identity": identity, "source": source };
    let body = object! {
        "connector_fqn": target.manifest.release.to_string(),
        "connector_hash": connector.verified().hash().to_string(),
        "bindings": Value::from_iter([entry]),
    };
    door.post("bindings/setup", &body).map(|_| name)
}

fn source(key: &Secret) -> Object {
    object! { "kind": "api_key", "value": &*String::from_utf8_lossy(key.expose()) }
}

fn grant(context: &Context, target: &Target, name: &str) -> Result<()> {
    let bindings = Bindings(&context.stores);
    bindings.peek_one(name)?;
    show_grant(target, name);
    context.unlock()?;
    context.confirm_if_interactive(&format!("Let {name} be sent there?"))?;
    bindings.grant(target, name)
}

fn show_grant(target: &Target, name: &str) {
    output::notes(output::fields([
        ("Binding", name.to_owned()),
        ("Connector", target.manifest.release.to_string()),
        ("Credential", target.need.to_string()),
        ("Scope", target.need.scope.clone()),
        ("Sent only to", connector::hosts(target.manifest)),
    ]));
}

/// A bad file is refused before the passphrase is asked for, and a key is typed after it.
fn read_key(context: &Context, door: &Door, name: &str) -> Result<Secret> {
    if let Some(path) = context.args.path(&FROM_FILE) {
        let key = binding::api_key(&input::read(path, MAX_SECRET)?.into())?;
        return context.unlock_behind(door).map(|()| key);
    }
    let terminal = Terminal::open().ok_or_else(|| {
        Error::invalid("the key is needed, and there is no terminal to ask on")
            .advise("Pass it with --from-file PATH, or pipe it in with --from-file -")
    })?;
    context.unlock_behind(door)?;
    binding::api_key(&terminal.value(&format!("API key for {name}: "))?)
}

fn list(context: &Context) -> Result<()> {
    let kind = context.args.get(&KIND, Kind::parse)?;
    let connector = context.args.get(&CONNECTOR, Selector::parse)?;
    let store = Bindings(&context.stores);
    let mut bindings = store.peek()?;
    bindings.retain(|binding| {
        (kind.is_none() || binding.kind() == kind)
            && connector.as_ref().is_none_or(|wanted| binding.grant(&wanted.name).is_some())
    });
    let statuses = store.statuses(bindings)?;
    if context.wants_json() {
        let items: Value = statuses.iter().map(Status::to_json).collect();
        return output::json(&object! { "items": items }.into());
    }
    let rows = statuses.iter().map(|status| {
        let binding = &status.binding;
        let last_used = status.last_used.map_or("never".to_owned(), Timestamp::ago);
        let [kind, ..] = binding.parts();
        [binding.name.clone(), kind.into(), binding.scope().into(), last_used, health(status)]
    });
    let headings = ["NAME", "KIND", "SCOPE", "LAST USED", "STATUS"];
    output::lines(output::table(
        headings,
        rows,
        "No bindings. Make one with: aileron binding setup",
    ))
}

fn inspect(context: &Context) -> Result<()> {
    let status = Bindings(&context.stores).status(context.args.operand())?;
    let binding = &status.binding;
    let facts = [
        ("Binding", binding.name.clone()),
        ("Kind", binding.parts()[0].to_owned()),
        ("Scope", binding.scope().to_owned()),
        ("Created", binding.created().map(|time| time.to_string()).unwrap_or_default()),
        ("Last used", status.last_used.map_or("never".to_owned(), |time| time.to_string())),
        ("Status", health(&status)),
    ];
    let grants = binding.grants.iter().map(|grant| ("Granted to", grant.to_string()));
    let users = status.used_by.iter().map(|release| ("Used by", release.clone()));
    context.report(status.to_json(), output::fields(facts.into_iter().chain(grants).chain(users)))
}

fn rebind(context: &Context) -> Result<()> {
    let (bindings, name) = (Bindings(&context.stores), context.args.operand());
    let binding = bindings.peek_one(name)?;
    output::notes(output::fields(
        binding.grants.iter().map(|grant| ("Granted to", grant.to_string())),
    ));
    if binding.kind() != Some(Kind::ApiKey) {
        return Err(Error::invalid(format!("{name} is not an api_key"))
            .advise("This aileron can replace only API keys."));
    }
    let door = context.door()?;
    let body = object! { "source": source(&read_key(context, &door, name)?) };
    door.post(&format!("bindings/{}/rebind", segment(name)), &body)?;
    context.report(Bindings(&context.stores).status(name)?.to_json(), [format!("✓ Rebound {name}")])
}

fn revoke(context: &Context) -> Result<()> {
    let (bindings, name) = (Bindings(&context.stores), context.args.operand());
    bindings.peek_one(name)?;
    context.confirm(&format!("Revoke {name} and delete its credential?"))?;
    context.unlocked_door()?.call(
        "DELETE",
        &format!("bindings/{}", segment(name)),
        &Object::new(),
    )?;
    output::note("The credential itself stays valid until you revoke it at its service.");
    context.report(object! { "name": name }, [format!("✓ Revoked {name}")])
}

fn health(status: &Status) -> String {
    status.stale.as_ref().map_or("✓".to_owned(), |why| format!("⚠ stale: {why}"))
}
