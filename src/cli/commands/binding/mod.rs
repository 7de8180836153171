//! `binding …`

pub mod browser;
mod pause;
mod setup;

pub use pause::Pause;
pub use setup::{create, create_as, is_unbound, note_withheld_scopes, offer};

use crate::binding::{Bindings, Status};
use crate::cli::table::{Command, Flag, NO_DAEMON, YES, option, switch};
use crate::cli::{Context, output};
use crate::error::Result;
use crate::format::json::Items;
use crate::format::time::Timestamp;
use crate::package::{Kind, Named, Selector};

pub const NO_BROWSER: Flag = switch("no-browser", "Only print the address at which to sign in");
pub const REDIRECT_PORT: Flag =
    option("redirect-port", "PORT", "OAuth: the port of the redirect, if the provider fixes it");
pub const ACCESS_KEY_ID: Flag = option("access-key-id", "ID", "For aws_sigv4: the access key's id");
pub const REGION: Flag =
    option("region", "REGION", "For aws_sigv4: the region, if a host names none");
const IDENTITY: Flag = option("identity", "ID", "Your name for this account; by default `default`");
const SERVICE: Flag = option("service", "NAME", "The service's name; by default the repo's");
pub const FROM_FILE: Flag =
    option("from-file", "PATH", "Read the credential from a file; - is stdin");
const USE: Flag = option("use", "NAME", "Grant an existing binding, or confirm its new hosts");
const KIND: Flag = option("kind", "KIND", "Only bindings of this kind");
const CONNECTOR: Flag = option("connector", "NAME", "Only bindings granted to this connector");

pub const COMMANDS: &[Command] = &[
    Command {
        name: "binding setup",
        operands: "CONNECTOR...",
        flags: &[
            IDENTITY,
            SERVICE,
            FROM_FILE,
            ACCESS_KEY_ID,
            REGION,
            NO_BROWSER,
            REDIRECT_PORT,
            USE,
            YES,
            NO_DAEMON,
        ],
        summary: "Store a credential and grant it to a connector",
        example: "binding setup github://acme/widget --identity work --from-file key.txt",
        run: setup::setup,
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
        flags: &[FROM_FILE, ACCESS_KEY_ID, REGION, NO_BROWSER, REDIRECT_PORT, NO_DAEMON],
        summary: "Replace a binding's credential",
        example: "binding rebind api_key/widget/work",
        run: setup::rebind,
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

fn list(context: &Context) -> Result<()> {
    let kind = context.args.get(&KIND, Kind::parse)?;
    let connector = context.args.get(&CONNECTOR, Selector::parse)?;
    let is_wanted = |Status { binding, .. }: &Status| {
        (kind.is_none() || binding.kind() == kind)
            && connector.as_ref().is_none_or(|wanted| binding.grant(&wanted.name).is_some())
    };
    let bindings = Bindings(&context.stores);
    if context.wants_json() {
        let views = bindings.list(|status| is_wanted(status).then(|| status.view()))?;
        return output::json(&Items::from_iter(views));
    }
    let rows = bindings.list(|status| is_wanted(status).then(|| row(status)))?;
    let headings = ["NAME", "KIND", "SCOPE", "LAST USED", "STATUS"];
    output::lines(output::table(
        headings,
        rows,
        "No bindings. Make one with: aileron binding setup",
    ))
}

fn row(status: &Status) -> [String; 5] {
    let binding = &status.binding;
    let last_used = status.last_used.map_or("never".to_owned(), Timestamp::ago);
    [binding.name.clone(), binding.kind_name().into(), binding.scope(), last_used, health(status)]
}

fn inspect(context: &Context) -> Result<()> {
    let status = Bindings(&context.stores).status(context.args.operand())?;
    let view = status.view();
    let time = |time: Option<Timestamp>| time.map_or("never".to_owned(), |time| time.to_string());
    let mut facts = vec![
        ("Binding", view.name.clone()),
        ("Kind", view.kind.clone()),
        ("Scope", view.scope.clone()),
        ("Account", view.account.clone().unwrap_or_default()),
        ("Access key", view.access_key_id.clone().unwrap_or_default()),
        ("Region", view.region.clone().unwrap_or_default()),
        ("Created", view.created_at.map(|time| time.to_string()).unwrap_or_default()),
        ("Last used", time(view.last_used_at)),
    ];
    if let Some(is_present) = view.refresh_token_present {
        let token = if is_present { "present (used for silent refresh)" } else { "absent" };
        facts.push(("Last refresh", time(view.last_refreshed_at)));
        facts.push(("Refresh token", token.into()));
    }
    facts.push(("Status", health(&status)));
    facts.extend(view.grants.iter().map(|grant| ("Granted to", grant.to_string())));
    facts.extend(view.api.get().map(|name| ("Granted to", format!("the API {name}"))));
    facts.extend(view.connectors.iter().map(|release| ("Used by", release.clone())));
    context.report(view, output::fields(facts))
}

fn revoke(context: &Context) -> Result<()> {
    let (bindings, name) = (Bindings(&context.stores), context.args.operand());
    bindings.peek_one(name)?;
    context.confirm(&format!("Revoke {name} and delete its credential?"))?;
    context.unlocked_client()?.revoke(name)?;
    output::note("The credential itself stays valid until you revoke it at its service.");
    context.report(Named { name: name.into() }, [format!("✓ Revoked {name}")])
}

fn health(status: &Status) -> String {
    status.stale.as_ref().map_or("✓".to_owned(), |why| format!("⚠ stale: {why}"))
}
