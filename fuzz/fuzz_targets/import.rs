#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    pomodb_fuzz::import(input);
});
