//! Tests of the whole system, through the real binary. They share one test program, which links once.

mod harness;

mod system {
    mod admin;
    mod bad_input;
    mod call;
    mod coordinator;
    mod demo;
    #[cfg(all(feature = "devices", target_os = "linux"))]
    mod devices;
    mod gateway;
    #[cfg(all(feature = "devices", target_os = "linux"))]
    mod guests;
    mod hosting;
    mod https;
    mod keeping;
    mod library;
    mod listen;
    mod live_page;
    #[cfg(all(feature = "devices", target_os = "linux"))]
    mod meeting;
    mod nat;
    mod plan;
    #[cfg(unix)]
    mod privacy;
    mod redis;
    mod relay;
    mod report;
    mod restarts;
    mod roaming;
    mod stored;
    mod tcp;
    mod terminal;
    mod testbed;
    mod trace;
    mod train;
    mod trust;
}
