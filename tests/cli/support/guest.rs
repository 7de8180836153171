//! Small guests, written in WebAssembly text.

pub const FORWARDER: &[u8] = include_bytes!("../../../src/package/forward.wasm");

/// With a custom section of 1 MiB, so that a worker gets it while it is being verified.
pub fn large(module: &[u8]) -> Vec<u8> {
    [module, b"\0\x80\x80\x40", &vec![0; 1 << 20]].concat()
}

/// A guest whose `_start` is `body`, with `data` at 1024. `$put` writes to a descriptor, and
/// `$input` reads stdin to 8192 and returns its length.
pub fn guest(data: &str, body: &str) -> Vec<u8> {
    let wasi = |name, params| {
        format!(
            r#"(import "wasi_snapshot_preview1" "{name}" (func ${name} (param {params}) (result i32)))"#
        )
    };
    let imports = [
        wasi("fd_read", "i32 i32 i32 i32"),
        wasi("fd_write", "i32 i32 i32 i32"),
        wasi("poll_oneoff", "i32 i32 i32 i32"),
        wasi("random_get", "i32 i32"),
        wasi("clock_time_get", "i32 i64 i32"),
        wasi("environ_sizes_get", "i32 i32"),
        wasi("args_sizes_get", "i32 i32"),
        wasi("fd_prestat_get", "i32 i32"),
        wasi("sock_accept", "i32 i32 i32"),
        wasi("path_open", "i32 i32 i32 i32 i32 i64 i64 i32 i32"),
    ];
    let text = format!(
        r#"(module {imports}
        (import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))
        (import "aileron_host" "log" (func $log (param i32 i32 i32 i32)))
        (import "aileron_host" "http_request" (func $request (param i32 i32) (result i32)))
        (import "aileron_host" "http_response_status" (func $status (result i32)))
        (import "aileron_host" "http_response_size" (func $size (result i32)))
        (import "aileron_host" "http_response_read" (func $read (param i32 i32) (result i32)))
        (memory (export "memory") 2)
        (table $table 1 funcref)
        (data (i32.const 1024) "{quoted}")
        (global $length i32 (i32.const {length}))
        (func $put (param i32 i32 i32)
          (i32.store (i32.const 0) (local.get 1)) (i32.store (i32.const 4) (local.get 2))
          (drop (call $fd_write (local.get 0) (i32.const 0) (i32.const 1) (i32.const 8))))
        (func $input (result i32)
          (i32.store (i32.const 0) (i32.const 8192)) (i32.store (i32.const 4) (i32.const 65536))
          (drop (call $fd_read (i32.const 0) (i32.const 0) (i32.const 1) (i32.const 8)))
          (i32.load (i32.const 8)))
        (func $say_data (call $put (i32.const 1) (i32.const 1024) (global.get $length)))
        (func $send_data (result i32) (call $request (i32.const 1024) (global.get $length)))
        (func $assert_eq (param i32 i32) (if (i32.ne (local.get 0) (local.get 1)) (then unreachable)))
        (func $start (export "_start") {body}))"#,
        imports = imports.concat(),
        quoted = quoted(data),
        length = data.len(),
    );
    wat::parse_str(text).unwrap()
}

fn quoted(data: &str) -> String {
    data.bytes().map(|byte| format!("\\{byte:02x}")).collect()
}
