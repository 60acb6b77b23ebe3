//! Compiles published P4 programs, which are not part of this project. `docs/p4.md` says where they
//! come from.

mod packets;

use std::path::PathBuf;

use netlr_p4::ir::Program;
use netlr_p4::{Search, SourceFile, compile};

const EXAMPLES: &str = "open-p4studio/pkgsrc/p4-examples/p4_16_programs";

/// The vendor's examples that compile, named without their prefix `tna_`.
const ACCEPTED_EXAMPLES: [&str; 28] = [
    "32q_2pipe",
    "action_profile",
    "action_selector",
    "alpm",
    "bridged_md",
    "checksum",
    "counter",
    "custom_hash",
    "digest",
    "dkm",
    "dyn_hashing",
    "exact_match",
    "field_slice",
    "lpm_match",
    "meter_bytecount_adjust",
    "mirror",
    "operations",
    "pktgen",
    "port_metadata",
    "port_metadata_extern",
    "ports",
    "pvs",
    "random",
    "range_match",
    "register",
    "resubmit",
    "snapshot",
    "timestamp",
];

const ACCEPTED: [&str; 24] = [
    "ACC-Turbo/tofino/p4src/accturbo.p4",
    "ACC-Turbo/tofino/p4src/heavy_hitter_5tupple.p4",
    "NetClone-public/netclone.p4",
    "NetLR-public/netlr.p4",
    "P4-PSFP/P4-Implementation/sdn-psfp.p4",
    "p4db/switch_src/tpcc/p4db_tpcc.p4",
    "p4db/switch_src/micro_recirc/p4db_micro_recirc.p4",
    "p4db/switch_src/lock_manager/p4db_lock_manager.p4",
    "p4db/switch_src/ycsb_slow/p4db_ycsb_slow.p4",
    "p4db/switch_src/ycsb/p4db_ycsb.p4",
    "p4db/switch_src/smallbank/p4db_smallbank.p4",
    "P4TG/P4-Implementation/traffic_gen.p4",
    "p4app-switchML/dev_root/p4/switchml.p4",
    "p4-projects/AES-tofino/p4src/aes_oneround.p4",
    "p4-projects/AES-tofino/p4src/aes_tworound.p4",
    "p4-projects/ConQuest-tofino/p4src/baseline.p4",
    "p4-projects/PRECISION-tofino/p4src/PRECISION.p4",
    "p4-projects/RTT-tofino/p4src/RTT.p4",
    "p4-projects/SipHash-tofino/p4src/halfsiphash24_ingressegress.p4",
    "p4-projects/SipHash-tofino/p4src/halfsiphash24_ingressonly.p4",
    "p4-projects/SipHash-tofino/p4src/siphash24_ingressonly.p4",
    "p4-projects/SmartCookie/p4src/SmartCookie-HalfSipHash.p4",
    "p4-projects/SmartCookie/p4src/benchmark/SmartCookie-AES.p4",
    "p4-projects/SmartCookie/p4src/benchmark/SmartCookie-CRC.p4",
];

/// The vendor's examples that are refused, each with text that its error must contain.
const REFUSED_EXAMPLES: [(&str, &str); 6] = [
    ("idletimeout", "`idle_timeout`"),
    ("meter_lpf_wred", "`filters`"),
    ("multicast", "`copy_to_cpu`"),
    ("proxy_hash", "`proxy_hash`"),
    ("symmetric_hash", "`@symmetric`"),
    ("ternary_match", "`atcam`"),
];

const REFUSED: [(&str, &str); 2] = [
    ("p4-projects/P40f-tofino/p40f_tofino.p4", "`varbit`"),
    (
        "p4-projects/Meta4-tofino/P4/netassay_v4_j6.p4",
        "not whole bytes",
    ),
];

struct Corpus(PathBuf);

fn example(name: &str) -> String {
    format!("{EXAMPLES}/tna_{name}/tna_{name}.p4")
}

impl Corpus {
    fn compile(&self, path: &str) -> Result<Program, String> {
        let source =
            SourceFile::read(&self.0.join(path)).unwrap_or_else(|error| panic!("{path}: {error}"));
        let search = Search {
            include_dirs: vec![self.0.join(EXAMPLES)],
            ..Search::default()
        };
        compile(source, &search)
            .map(|(program, _)| program)
            .map_err(|error| error.to_string())
    }

    fn program(&self, path: &str) -> Program {
        self.compile(path).unwrap_or_else(|error| panic!("{error}"))
    }
}

#[test]
#[ignore = "needs P4_CORPUS, a folder of published programs"]
fn published_programs_have_their_documented_outcome() {
    let folder = std::env::var("P4_CORPUS").expect("P4_CORPUS is not set");
    let corpus = Corpus(folder.into());
    let examples = ACCEPTED_EXAMPLES.into_iter().map(example);
    for path in examples.chain(ACCEPTED.map(String::from)) {
        assert_eq!(corpus.program(&path).warnings, [""; 0], "{path}");
    }
    let refused = REFUSED_EXAMPLES.map(|(name, cause)| (example(name), cause));
    for (path, cause) in refused
        .into_iter()
        .chain(REFUSED.map(|(path, cause)| (path.into(), cause)))
    {
        let error = corpus.compile(&path).expect_err(&path);
        assert!(
            error
                .lines()
                .next()
                .is_some_and(|line| line.contains("does not support") && line.contains(cause)),
            "{error}"
        );
    }
    packets::check(&corpus);
}
