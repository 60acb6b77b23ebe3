//! Feeds mutated traces to the trace reader.

use netlr_fuzz::{mutate_text, search};
use netlr_loadgen::Trace;

use crate::settings;

#[test]
fn traces() {
    let samples = [
        "0,a,1,100,7,get,0\n1,b,c,3,0,7,delete,0\n2,a,1,300000,8,set,3600\n3,b,c,3,40,7,gets,0\n",
        "sep=;\r\ntime;key;size;value;client;op;ttl\r\n\"0\";\"é\";\"1\";\"100.0\";\"7\";\"ADD\";\"0\";\r\n;;;;;;\r\n",
    ];
    let usual = settings(&[]).workload;
    search(20_000, |rng| {
        let mut workload = usual.clone();
        let is_read = Trace::read(&mutate_text(rng, &samples)[..], 100, &mut workload).is_ok();
        assert!(workload.keys > 0 && (4..=256 << 10).contains(&workload.value_size.max));
        assert!(
            workload.value_size.min <= workload.value_size.max
                && (0.0..=1.0).contains(&workload.write_ratio)
        );
        is_read
    });
}
