//! What the commands for connectors and for actions share: the archive, the consent, the listing.

use std::cmp::Ordering;

use super::table::{Flag, option};
use super::{Context, input, output};
use crate::error::{Error, Result};
use crate::json::Object;
use crate::package::{self, Loaded, MAX_ARCHIVE, Release};

pub const FILE: Flag = option("file", "PATH", "The package's archive, aileron.tar.gz");

/// The archive, and the release that it must be, if the user named one.
pub fn archive(context: &Context) -> Result<(Vec<u8>, Option<Release>)> {
    let requested = context.args.operands().first().map(|name| Release::parse(name)).transpose();
    let path = context.args.path(&FILE).ok_or_else(|| {
        Error::usage("the package's archive is needed").advise("Pass it with --file PATH.")
    })?;
    let requested = requested?;
    Ok((input::read(path, MAX_ARCHIVE)?, requested))
}

/// What the user is asked to agree to.
pub struct Offer<'a> {
    pub release: &'a Release,
    pub facts: Vec<String>,
    pub warnings: &'a [String],
    /// The version that is installed, and what this one adds to it.
    pub change: Option<(Release, Vec<String>)>,
}

impl Offer<'_> {
    pub fn ask(self, context: &Context) -> Result<()> {
        output::notes(self.facts);
        if let Some((old, news)) = self.change {
            let verb = match old.version.cmp(&self.release.version) {
                Ordering::Less if old.name == self.release.name => "an upgrade of",
                Ordering::Greater if old.name == self.release.name => "an older version than",
                _ => "a replacement of",
            };
            let ending =
                if news.is_empty() { ", and asks for nothing new." } else { ". New in it:" };
            output::note(&format!("This is {verb} {old}{ending}"));
            output::notes(output::indent(news));
        }
        self.warnings.iter().for_each(|warning| output::warn(warning));
        context.confirm(&format!("Install {}?", self.release))
    }
}

/// Lists the packages that load, and warns of each one that does not.
pub fn list<T, const N: usize>(
    context: &Context,
    all: &[Loaded<T>],
    to_json: fn(&T) -> Object,
    (headings, if_empty): ([&str; N], &str),
    row: fn(&T) -> [String; N],
) -> Result<()> {
    for Loaded { name, package } in all {
        if let Err(cause) = package {
            output::warn(&format!("{name} does not load ({}): {cause}", cause.class.name()));
        }
    }
    if context.wants_json() {
        return output::json(&package::listing(all, to_json).into());
    }
    let rows = all.iter().filter_map(|loaded| loaded.package.as_deref().ok()).map(row);
    output::lines(output::table(headings, rows, if_empty))
}
