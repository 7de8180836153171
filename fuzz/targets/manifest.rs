#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| _ = aileron::fuzz::manifest(bytes));
