#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| ukai::fuzzing::member_router(bytes));
