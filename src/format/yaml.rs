//! The flat YAML of Hub entries: each key has a string, or a list of strings.

use std::collections::BTreeSet;

use super::json::{self, Object, Value};
use crate::error::{Error, Result};

pub fn parse(text: &str) -> Result<Object> {
    let is_content =
        |line: &str| !matches!(line.trim(), "" | "---" | "...") && !line.trim().starts_with('#');
    let mut lines = (1..).zip(text.lines()).filter(|(_, line)| is_content(line)).peekable();
    let (mut members, mut keys) = (Vec::new(), BTreeSet::new());
    while let Some((number, line)) = lines.next() {
        let refuse = || Error::invalid(format!("line {number} is not flat YAML, or repeats a key"));
        let is_key =
            |key: &str| !key.is_empty() && key.chars().all(|c| c.is_alphanumeric() || c == '_');
        let (key, first) =
            line.split_once(':').filter(|(key, _)| is_key(key)).ok_or_else(refuse)?;
        let below =
            std::iter::from_fn(|| lines.next_if(|(_, line)| line.starts_with([' ', '\t', '-'])));
        let below: Vec<&str> = below.map(|(_, line)| line.trim()).collect();
        members.push((
            key,
            value(first.trim(), &below).filter(|_| keys.insert(key)).ok_or_else(refuse)?,
        ));
    }
    Ok(members.into_iter().collect())
}

fn value(first: &str, below: &[&str]) -> Option<Value> {
    let first = if first.starts_with('#') { "" } else { first };
    let joined = [&[first], below].concat().join(" ");
    match first.chars().next() {
        Some('|' | '>') => Some(below.join(if first.starts_with('|') { "\n" } else { " " }).into()),
        Some('[') => {
            let items = joined[1..].rsplit_once(']')?.0.split(',');
            items.filter(|item| !item.trim().is_empty()).map(scalar).collect()
        }
        None if below.first().is_some_and(|line| line.starts_with("- ")) => {
            below.iter().map(|line| scalar(line.strip_prefix("- ")?)).collect()
        }
        _ => scalar(&joined).map(Value::from),
    }
}

fn scalar(text: &str) -> Option<String> {
    let text = text.trim();
    let Some(quote) = text.chars().next().filter(|c| matches!(c, '"' | '\'')) else {
        return Some(text.split(" #").next()?.trim_end().to_owned());
    };
    let (inner, _comment) = text[1..].rsplit_once(quote)?;
    match quote {
        '"' => json::parse(&format!("\"{inner}\"")).ok().map(|string| string.to_text()),
        _ => Some(inner.replace("''", "'")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_usual_ways_to_write_strings_and_lists() {
        let text = "---\na: x://y#z # note\r\nb: \"q: \\\"#\\\"\"\n\
            c: >-\n  one\n  two\nd:\n- 'it''s'\n- v*\ne: [f, \"g\"]\n";
        let expected =
            r##"{"a":"x://y#z","b":"q: \"#\"","c":"one two","d":["it's","v*"],"e":["f","g"]}"##;
        assert_eq!(parse(text).unwrap().to_string(), expected);
        for bad in ["a: 1\na: 2", "  a: 1", "a: \"open", "a: [", "words"] {
            assert!(parse(bad).is_err(), "{bad}");
        }
    }
}
