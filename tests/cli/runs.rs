//! Arguments, steps, references and approval.

use crate::support::*;

/// Its guest outputs its whole input.
fn mirror(rest: &str) -> Rig {
    let body = "(call $put (i32.const 1) (i32.const 1024) (i32.const 10))
        (call $put (i32.const 1) (i32.const 8192) (call $input))
        (call $put (i32.const 1) (i32.const 1034) (i32.const 1))";
    Rig::new(&guest(r#"{"output":}"#, body), &[], rest)
}

fn inputs(list: &[(&str, &str)]) -> String {
    let input = |(name, kind): &(&str, &str)| {
        let (kind, required) = kind.strip_suffix('!').map_or((*kind, false), |kind| (kind, true));
        let required = if required { "" } else { "required = false\n" };
        format!("[[inputs]]\nname = '{name}'\ntype = '{kind}'\n{required}")
    };
    list.iter().map(input).collect()
}

#[test]
fn arguments_are_converted_and_checked_by_their_types() {
    let rig = mirror("");
    let declared =
        [("s", "String!"), ("i", "Int"), ("n", "number"), ("b", "boolean"), ("o", "object")];
    let list = "[[inputs]]\nname = 'a'\ntype = 'array'\nitems_type = 'integer'\nrequired = false\n";
    rig.action(
        "typed",
        &(inputs(&declared) + list + &inputs(&[("any", "Filter")]) + "STEP\nid = 'x'"),
    )
    .ok();
    let run =
        |words: &str| rig.cmd(&format!("action run typed --no-daemon {words}")).no_passphrase();

    let result =
        run(r#"--arg s=007 --arg i=-3 --arg b=true --arg o={"k":1} --arg a=[1] --arg any=word"#)
            .json();
    let args = json!({ "s": "007", "i": -3, "b": true, "o": { "k": 1 }, "a": [1], "any": "word" });
    assert_eq!(result["output"], json!({ "op": "call", "args": args, "handles": {} }));
    assert_eq!((&result["action"], &result["steps"]["x"]), (&json!("typed"), &result["output"]));
    let merged = run(r#"--args {"s":"old","i":null,"n":1} --arg s=a=b"#).json();
    assert_eq!(merged["output"]["args"], json!({ "s": "a=b", "n": 1 }));

    for (words, cause) in [
        ("", "`s` is missing"),
        ("--arg s=x --arg anny=1", "Did you mean: any"),
        ("--arg s=x --arg i=1.5", "`i` must be of type integer"),
        ("--arg s=x --arg b=yes", "`b` must be of type boolean"),
        (r#"--arg s=x --arg a=["1"]"#, "each item of `a`"),
        (r#"--args {"s":1}"#, "`s` must be of type string"),
        ("--args [1]", "not an object"),
        ("--args {", "line 1, column 2"),
        ("--arg s=x --arg s=y", "twice"),
    ] {
        run(words).fails_with("validation_error", cause);
    }
}

#[test]
fn an_input_that_is_declared_twice_takes_either_type() {
    let rig = mirror("");
    let added = rig
        .action("twice", &(inputs(&[("id", "String"), ("id", "Filter")]) + "STEP\nid = 'x'"))
        .ok();
    assert_has(&added.stderr, "declared twice");
    rig.run("twice", json!({ "id": { "eq": 1 } })).ok();
}

#[test]
fn references_are_filled_once_and_keep_types_and_digits() {
    let rig = mirror("");
    let steps = "STEP\nid = 'one'\n[execute.inputs]\nfixed = 'signed'\nout = '${args.absent}'\nbig = '${args.n}'\n\
        STEP\nid = 'two'\n[execute.inputs]\ncopy = { list = ['${one.args.big}', '${args.absent}'] }\n\
        text = '${one.op} ${args.n} ${args.s} ${HOME}'";
    let declared = [
        ("n", "number"),
        ("s", "string"),
        ("fixed", "string"),
        ("out", "string"),
        ("absent", "string"),
    ];
    rig.action("chain", &(inputs(&declared) + steps)).ok();
    let digits = "123456789012345678901234567890.10000000000000001";
    let words = format!("--arg n={digits} --arg s=${{one.op}} --arg fixed=mine --arg out=mine");
    let result = rig.cmd(&format!("action run chain --no-daemon {words}")).json();

    let first = &result["steps"]["one"]["args"];
    assert_eq!((&first["fixed"], first.get("out")), (&json!("signed"), None));
    let second = &result["output"]["args"];
    assert_eq!(second["copy"].to_string(), format!(r#"{{"list":[{digits}]}}"#));
    assert_eq!(second["text"], format!("call {digits} ${{one.op}} ${{HOME}}"));
}

#[test]
fn a_run_stops_at_the_first_failure() {
    let api = Api::ok();
    let rig = Rig::new(FORWARDER, &[&api.host()], "");
    let step = |id: &str, path: &str| {
        format!("STEP\nid = '{id}'\ninputs = {{ url = '{}' }}\n", api.url(path))
    };
    let steps = step("a", "/a") + &step("b", "/${a.nothing}") + &step("c", "/c");
    rig.action("three", &steps).ok();
    let error = rig.run("three", json!({})).fails_with("validation_error", "${a.nothing}");
    assert_eq!((&error["details"]["step"], api.only().target), (&json!("b"), "/a".to_owned()));

    rig.action("gap", &(inputs(&[("id", "string")]) + &step("a", "/items/${args.id}"))).ok();
    rig.run("gap", json!({})).fails_with("validation_error", "--arg id=");
    assert!(api.take().is_empty());
}

#[test]
fn an_undeclared_op_is_warned_of_and_no_step_runs() {
    let api = Api::ok();
    let rig = Rig::new(FORWARDER, &[&api.host()], "");
    let steps = format!(
        "STEP\nid = 'a'\ninputs = {{ url = '{}' }}\n[[execute]]\nid = 'b'\nconnector = '{CONNECTOR}'\nop = 'wipe'",
        api.url("/")
    );
    assert_has(&rig.action("sly", &steps).ok().stderr, "warning: the op `wipe`");
    assert_eq!(rig.run("sly", json!({})).fails("capability_denied")["boundary"], "action");
    assert!(api.take().is_empty());
}

#[test]
fn a_gated_action_needs_yes_and_piped_input_is_not_an_approval() {
    let api = Api::ok();
    let rig = Rig::bound(&[&api.host()]);
    let fixed = format!("inputs = {{ url = '{}' }}\n", api.url("/"));
    rig.forwarding_action("gated", &(fixed.clone() + "[approval]\nrequired = true"));
    rig.forwarding_action("misspelt", &(fixed + "[approval]\nrequierd = true"));
    for name in ["gated", "misspelt"] {
        let run = rig.cmd("action run --no-daemon").arg(name);
        run.stdin("y\n").no_passphrase().fails_with("approval_required", "--yes");
    }
    assert!(api.take().is_empty());
    rig.run("gated", json!({})).arg("--yes").ok();
    assert_eq!(api.take().len(), 1);
}

#[test]
fn a_handle_is_new_for_each_instance() {
    let rig = mirror(API_KEY);
    rig.bind("", KEY).ok();
    rig.action("two", "STEP\nid = 'a'\nSTEP\nid = 'b'").ok();
    let steps = rig.run("two", json!({})).json()["steps"].take();
    let handle = |id: &str| steps[id]["handles"]["api_key"].as_str().unwrap();
    assert!(handle("a") != handle("b") && handle("a").len() >= 32);
}
