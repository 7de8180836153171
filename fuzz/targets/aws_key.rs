#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    aileron::fuzz::aws_key(bytes);
});
