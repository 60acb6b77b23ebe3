//! Mutated files must never make a reader panic.

use netlr_fuzz::{mutate_text, search};
use netlr_plan::{Clock, Document, TestbedFile};

use crate::plan_on;

#[test]
fn experiments_and_testbeds() {
    let samples = [
        include_str!("../../../experiments/netcraq/fig05.yaml"),
        include_str!("../../../experiments/netlr/with-racks.yaml"),
        include_str!("../../../experiments/nice/fig08.yaml"),
        include_str!("../../../experiments/nightly/failures.yaml"),
        include_str!("../../../experiments/testbeds/tofino.yaml"),
        "protocol: cr\nload: &a {rate: 1k, warmup: 1 s, timeout: 1 s, ramp: {to: 2k, steps: 3}}\nscale: 1\nsweep: {load: [{<<: *a}]}\n",
        "protocol: vr\nnetwork: {latency: 5 us, jitter: 1 us}\nload: {rate: 1k, precision: 5%, duration: 2 s, burst: {rate: 2k}}\n",
    ];
    search(2000, |rng| {
        let text = String::from_utf8_lossy(&mutate_text(rng, &samples)).into_owned();
        let is_testbed = Document::parse("test", &text)
            .and_then(|document| TestbedFile::parse(&document))
            .is_ok();
        is_testbed || plan_on(Clock::Virtual, &text, &[], 1.0).is_ok()
    });
}
