//! Tests of how experiment and testbed files are read and planned.

mod claims;
mod fuzz;
mod limits;
mod topologies;
mod workloads;

use std::fs;

use netlr_api::driver::Role;
use netlr_plan::{
    Capacity, Check, Clock, Distribution, Document, Experiment, Overrides, Pace, Settings,
    TestbedFile,
};
use netlr_protocols::PROTOCOLS;

const LEAST: &str = "protocol: netlr\nload: {rate: 10k}\n";

fn plan_on(clock: Clock, text: &str, set: &[&str], scale: f64) -> Result<Experiment, String> {
    let overrides = Overrides {
        set: set.iter().map(ToString::to_string).collect(),
        scale,
    };
    Document::parse("test.yaml", text)
        .and_then(|document| Experiment::plan(&document, &overrides, clock, PROTOCOLS))
        .map_err(|error| error.to_string())
}

fn plan(text: &str, set: &[&str]) -> Result<Experiment, String> {
    plan_on(Clock::Real, text, set, 1.0)
}

fn settings(set: &[&str]) -> Settings {
    plan(LEAST, set).unwrap().trials.remove(0).settings
}

fn swept(experiment: &Experiment) -> Vec<String> {
    experiment
        .trials
        .iter()
        .map(|trial| {
            trial
                .swept
                .iter()
                .map(ToString::to_string)
                .collect::<Vec<_>>()
                .join(" ")
        })
        .collect()
}

#[test]
fn defaults_are_the_documented_ones() {
    let spelled = "{protocol: netlr, replicas: 3, clients: 2, seed: 1, repeats: 1, options: {}, faults: [],
        workload: {keys: 1M, value_size: 16, write_ratio: 5%, distribution: uniform},
        load: {rate: 10000, arrivals: poisson, warmup: 1s, duration: 5s, timeout: 100ms, retries: 0},
        replica: {store: memory, capacity: native, queue: 1024}, switch: {slots: 128Ki}, network: {latency: 0}}";
    assert_eq!(
        plan(spelled, &[]).unwrap().trials[0].settings,
        settings(&[])
    );
    let simulated = plan_on(Clock::Virtual, LEAST, &[], 1.0)
        .unwrap()
        .trials
        .remove(0)
        .settings;
    assert_eq!(
        (simulated.replica.capacity, simulated.network.latency_ns),
        (
            Some(Capacity {
                reads: 18_400.0,
                writes: 17_800.0
            }),
            5000
        )
    );
}

#[test]
fn units_have_their_values() {
    for rate in ["2k", "2K", "2000", "2e3", "2_000", "2 k", "0.002M", "2k/s"] {
        assert_eq!(
            settings(&[&format!("load.rate={rate}")]).load.pace,
            Pace::Rate(2000.0),
            "{rate}"
        );
    }
    for time in [
        "1.5s",
        "1500ms",
        "1500 MS",
        "1500000us",
        "1.5e6µs",
        "0.025min",
    ] {
        assert_eq!(
            settings(&[&format!("load.warmup={time}")]).load.warmup_ns,
            1_500_000_000,
            "{time}"
        );
    }
    for ratio in ["25%", "25 %", "0.25"] {
        assert_eq!(
            settings(&[&format!("workload.write_ratio={ratio}")])
                .workload
                .write_ratio,
            0.25,
            "{ratio}"
        );
    }
    let all = settings(&[
        "switch.slots=64Ki",
        "workload.value_size=1KiB",
        "network.bandwidth=10Gbit",
        "workload.keys=1.1k",
    ]);
    assert_eq!(
        (
            all.switch.slots,
            all.workload.value_size.max,
            all.network.bits_per_second,
            all.workload.keys
        ),
        (65_536, 1024, Some(1e10), 1100)
    );
}

#[test]
fn errors_name_the_line_the_cause_and_the_fix() {
    for (more, expected) in [
        (
            "replcas: 3",
            "3: unknown key `replcas`; did you mean `replicas`?",
        ),
        (
            "worklaod:\n  keys: 1",
            "3: unknown key `worklaod`; did you mean `workload`?",
        ),
        (
            "workload:\n  keys: 1\n  write_ration: 1",
            "5: unknown key `workload.write_ration`; did you mean `workload.write_ratio`?",
        ),
        (
            "duration: 1s",
            "3: unknown key `duration`; did you mean `load.duration`?",
        ),
        (
            "workload: {write_ratio: 25}",
            "3: `workload.write_ratio`: `25` is more than 1; for a percentage, write `25%`",
        ),
        (
            "network:\n  latency: 5",
            "4: `network.latency`: `5` has no unit",
        ),
        (
            "sweep:\n  protocol:\n    - cr\n    - netrl",
            "6: `protocol`: unknown value `netrl`; did you mean `netlr`?",
        ),
        (
            "sweep:\n  load.rte: [1]",
            "4: unknown key `load.rte`; did you mean `load.rate`?",
        ),
        (
            "sweep: {replicas: []}",
            "3: a sweep over `replicas` needs a list",
        ),
        (
            "replicas: [1, 2]",
            "3: `replicas`: it takes one value; to try several, put `replicas` under `sweep`",
        ),
        (
            "replicas: 2.5",
            "3: `replicas`: `2.5` must be a whole number",
        ),
        ("replicas: 33", "3: `replicas`: `netlr` runs at most 32"),
        ("replicas:", "3: `replicas`: it has no value"),
        ("clients: -1", "3: `clients`: `-1` is not a number"),
        (
            "load.rate: 1",
            "3: `load.rate` sets what `load.rate` has set already",
        ),
        (
            "load.concurrency: 4",
            "3: `load.concurrency` sets what `load.rate` has set already",
        ),
        (
            "load.write_rate: 11k",
            "3: `load.write_rate`: it is more than the rate",
        ),
        (
            "switch: {slots: 1M}",
            "3: `switch.slots`: `netlr` has at most 128Ki",
        ),
        (
            "switch: {program: absent.p4}",
            "3: `switch.program`: there is no file",
        ),
        (
            "network: {reorder: 1%}",
            "3: `network.reorder`: a packet is held back by up to ten latencies",
        ),
        ("workload: 5", "3: `workload` is a section"),
        (
            "workload: {distribution: zipf}",
            "3: `workload.distribution`: write `{zipf: 0.9}` for Zipf's law",
        ),
        (
            "options: {free_slot: false}",
            "3: unknown key `options.free_slot`; did you mean `options.free_slots`?",
        ),
        (
            "faults:\n  - {at: 2s, kil: replica-1}",
            "4: unknown fault `kil`; did you mean `kill`?",
        ),
        (
            "faults:\n  - {kill: replica-1}",
            "4: a fault has `at` and one action",
        ),
        (
            "faults:\n  - {at: 2s, kill: 1}",
            "4: `kill`: `1` is no replica's name",
        ),
        ("faults: {at: 2s, kill: replica-1}", "3: `faults` is a list"),
        (
            "faults: [{at: 2s, kill: replica-3}]",
            "3: `faults`: `{at: 2s, kill: replica-3}` names no replica",
        ),
        (
            "faults: [{at: 5s, kill: replica-0}]",
            "3: `faults`: `{at: 5s, kill: replica-0}` is not before the end",
        ),
        (
            "faults: [{at: 1s, resume: replica-0}]",
            "3: `faults`: `{at: 1s, resume: replica-0}` needs an earlier `pause`",
        ),
        (
            "faults: [{at: 1s, switch_down: 2s}, {at: 2s, switch_down: 1s}]",
            "3: `faults`: `{at: 2s, switch_down: 1s}` comes while the switch is still down",
        ),
        ("groups: 2", "3: `groups`: 3 replicas do not make 2 groups"),
        (
            "membership: {lease: 20ms}",
            "3: `membership.lease`: a lease must last at least three heartbeats",
        ),
        (
            "workload: {ycsb: workloade}",
            "3: `workload.ycsb`: workload E needs scans",
        ),
        (
            "sweep:\n  workload.distribution: [hot]\n  workload.distribution.zipf: [1]",
            "5: `workload.distribution.zipf` would undo the sweep over `workload.distribution`",
        ),
        ("sweep: {name: [a]}", "3: `name` cannot be swept"),
        ("seed: [", "4: this is not valid YAML"),
    ] {
        let error = plan(&format!("{LEAST}{more}"), &[]).unwrap_err();
        assert!(
            error.starts_with(&format!("test.yaml:{expected}")),
            "{error}"
        );
    }
    assert!(
        plan("protocol: cr", &[])
            .unwrap_err()
            .contains("`load.rate` is missing")
    );
    assert!(
        plan(&format!("{LEAST}protocol: cr"), &[])
            .unwrap_err()
            .contains("`protocol` is given twice")
    );
    assert!(
        plan(LEAST, &["load.rate=fast"])
            .unwrap_err()
            .starts_with("--set load.rate=fast: `load.rate`: ")
    );
    assert!(
        plan(LEAST, &["protocol=cr", "options.free_slots=false"])
            .unwrap_err()
            .contains("no protocol of this experiment has")
    );
}

#[test]
fn a_sweep_is_the_product_of_its_lists_and_repeats_come_last() {
    let text = "{repeats: 2, sweep: {protocol: [netlr, cr], load: {rate: [1k]}, workload.distribution: [hot, {zipf: 0.9}]}}";
    let experiment = plan(text, &[]).unwrap();
    assert_eq!(
        experiment.swept,
        ["protocol", "load.rate", "workload.distribution"]
    );
    assert_eq!(
        swept(&experiment),
        [
            "netlr 1k hot",
            "netlr 1k {zipf: 0.9}",
            "cr 1k hot",
            "cr 1k {zipf: 0.9}"
        ]
        .repeat(2)
    );
    let last = &experiment.trials[7];
    assert_eq!(
        (&*last.id, last.repeat, last.settings.workload.distribution),
        ("008-cr", 1, Distribution::Zipf(0.9))
    );
}

#[test]
fn set_wins_over_the_file_and_its_sweep() {
    let text = "{protocol: cr, sweep: {load.rate: [1k, 2k], replicas: [2, 4]}}";
    assert_eq!(swept(&plan(text, &["load.rate=5k"]).unwrap()), ["2", "4"]);
    assert_eq!(
        plan(text, &["sweep.load=[{retries: 1}]"]).unwrap().swept,
        ["load.rate", "replicas", "load"]
    );
    assert!(
        plan(
            "{protocol: cr, sweep: {load: [{rate: 1k}]}}",
            &["load.rate=5k"]
        )
        .unwrap_err()
        .contains("would undo the sweep")
    );
    assert_eq!(
        swept(&plan(text, &["sweep.load.rate=[7k]", "replicas=1"]).unwrap()),
        ["7k"]
    );
    assert_eq!(
        plan(text, &["load.concurrency=8"]).unwrap().trials[0]
            .settings
            .load
            .pace,
        Pace::Concurrency(8)
    );
    assert_eq!(
        swept(&plan(text, &["sweep={clients: [1]}", "load={rate: 1}"]).unwrap()),
        ["1"]
    );
}

#[test]
fn scale_multiplies_rates_and_divides_the_timeout() {
    let experiment = plan_on(
        Clock::Virtual,
        "{protocol: cr, load: {write_rate: 1k}, sweep: {load.rate: [20k]}}",
        &[],
        0.1,
    )
    .unwrap();
    let Settings { load, replica, .. } = &experiment.trials[0].settings;
    assert_eq!(
        (
            load.pace,
            load.write_rate,
            load.timeout_ns,
            load.duration_ns
        ),
        (
            Pace::Rate(2000.0),
            Some(100.0),
            1_000_000_000,
            5_000_000_000
        )
    );
    assert_eq!(
        (replica.capacity, swept(&experiment)),
        (
            Some(Capacity {
                reads: 1840.0,
                writes: 1780.0
            }),
            vec!["2k".to_owned()]
        )
    );
    assert!(plan_on(Clock::Real, LEAST, &[], 0.0).is_err());
}

#[test]
fn unreplicated_has_one_replica_and_says_so() {
    let experiment = plan(
        "{load: {rate: 1}, sweep: {protocol: [unreplicated, cr], replicas: [2, 3]}}",
        &[],
    )
    .unwrap();
    assert_eq!(
        (swept(&experiment), experiment.notes.len()),
        (
            ["unreplicated 1", "cr 2", "cr 3"]
                .map(String::from)
                .to_vec(),
            1
        )
    );
}

#[test]
fn the_check_follows_the_promise_and_the_budget() {
    for (set, expected) in [
        (&["network.loss=1%"][..], Check::LinearizableIfItFits),
        (&["protocol=netlr-paper"], Check::LinearizableIfItFits),
        (&["protocol=netlr-paper", "network.loss=1%"], Check::None),
        (&["protocol=netlr-paper", "load.retries=1"], Check::None),
        (
            &[
                "protocol=netlr-paper",
                "load.retries=1",
                "check=linearizable",
            ],
            Check::Linearizable,
        ),
        (&["load.duration=1h"], Check::None),
        (&["workload.value_size=2"], Check::None),
    ] {
        assert_eq!(settings(set).check, expected, "{set:?}");
    }
}

#[test]
fn a_client_limit_caps_the_rate() {
    assert_eq!(
        settings(&["load.client_limit=3k"]).load.pace,
        Pace::Rate(6000.0)
    );
    assert_eq!(
        swept(&plan(LEAST, &["load.client_limit=3k", "sweep.load.rate=[1k, 9k]"]).unwrap()),
        ["1k", "6k"]
    );
}

#[test]
fn a_sweep_that_is_too_large_is_refused() {
    let list = format!("{:?}", (1..=60).collect::<Vec<_>>());
    let error = plan(
        &format!("{LEAST}sweep: {{seed: {list}, clients: {list}, load.retries: {list}}}"),
        &[],
    )
    .unwrap_err();
    assert!(error.contains("more than 100000 trials"), "{error}");
}

#[test]
fn files_are_read_however_they_were_saved() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("mine.p4"), "").unwrap();
    let text = "# 5 µs\r\nProtocol: NetLR\r\nnetwork: &net {latency: 5µs}\r\nload: {<<: {rate: 10k}}\r\nswitch: {program: mine.p4}\r\n";
    let utf16 = |bom: &str, bytes: fn(u16) -> [u8; 2]| {
        format!("{bom}{text}")
            .encode_utf16()
            .flat_map(bytes)
            .collect::<Vec<u8>>()
    };
    let latin1 = text.chars().map(|letter| letter as u8).collect();
    let program = folder.path().join("mine.p4");
    for bytes in [
        format!("\u{feff}{text}").into_bytes(),
        utf16("\u{feff}", u16::to_le_bytes),
        utf16("", u16::to_be_bytes),
        latin1,
    ] {
        fs::write(folder.path().join("saved.yaml"), bytes).unwrap();
        let experiment = Experiment::plan(
            &Document::read(&folder.path().join("saved.yaml")).unwrap(),
            &Overrides::default(),
            Clock::Real,
            PROTOCOLS,
        )
        .unwrap();
        assert_eq!(
            experiment.trials[0].settings,
            settings(&[
                "network.latency=5us",
                &format!("switch.program={}", program.display())
            ])
        );
    }
}

fn testbed(hosts: &str) -> Result<TestbedFile, String> {
    let text =
        format!("switch: {{kind: software, ssh: node0, address: 192.0.2.1}}\nhosts:\n{hosts}");
    TestbedFile::parse(&Document::parse("lab.yaml", &text).unwrap())
        .map_err(|error| error.to_string())
}

#[test]
fn roles_spread_over_the_hosts_that_have_room() {
    let file = testbed(
        "- {ssh: 'me@node1:2222', address: 192.0.2.2, roles: [client, replica], slots: 3}\n\
         - {ssh: node2, address: 192.0.2.3, roles: [replica], slots: 2}",
    )
    .unwrap();
    assert_eq!(
        (
            file.hosts[1].login.user.as_deref(),
            &*file.hosts[1].login.host,
            file.hosts[1].login.port
        ),
        (Some("me"), "node1", Some(2222))
    );
    let expected = [
        (Role::Switch, 0),
        (Role::Replica(0), 2),
        (Role::Replica(1), 1),
        (Role::Replica(2), 2),
        (Role::Client(0), 1),
        (Role::Client(1), 1),
    ];
    assert_eq!(file.place(&settings(&[])).unwrap(), expected);
    assert!(
        file.place(&settings(&["replicas=4"]))
            .unwrap_err()
            .to_string()
            .contains("no host has room for replica-3")
    );
}

#[test]
fn testbed_errors_name_their_line() {
    for (host, expected) in [
        (
            "{ssh: a, adress: 192.0.2.2, roles: [client]}",
            "unknown key `adress`; did you mean `address`?",
        ),
        (
            "{ssh: a, address: a, roles: [client]}",
            "`address`: `a` is not the IP address",
        ),
        (
            "{ssh: 'a:b', address: 192.0.2.2, roles: [client]}",
            "`ssh`: `b` is not a port",
        ),
        (
            "{ssh: a, address: 192.0.2.2, roles: [clients]}",
            "`roles`: unknown value `clients`; did you mean `client`?",
        ),
        ("{ssh: a, address: 192.0.2.2}", "`roles` is missing"),
    ] {
        let error = testbed(&format!("- {host}")).unwrap_err();
        assert!(
            error.starts_with(&format!("lab.yaml:3: {expected}")),
            "{error}"
        );
    }
}

#[test]
fn a_tofino_gives_each_role_a_port_of_its_own() {
    let example = include_str!("../../../experiments/testbeds/tofino.yaml");
    let parse = |text: &str| {
        TestbedFile::parse(&Document::parse("lab.yaml", text).unwrap())
            .map_err(|error| error.to_string())
    };
    let file = parse(example).unwrap();
    let cable = file.hosts[1].cable.as_ref().unwrap();
    assert_eq!(
        (&*cable.port, &*cable.speed, &*cable.fec, cable.mac),
        ("17/0", "BF_SPEED_40G", "BF_FEC_TYP_NONE", 0x0200_0000_0011)
    );
    assert_eq!(file.sde.as_ref().unwrap().install, "/opt/bf-sde/install");

    let place = |set: &[&str]| {
        let experiment = plan_on(
            Clock::Real,
            "{protocol: netlr, replicas: 6, load: {rate: 1}}",
            set,
            1.0,
        )
        .unwrap();
        file.place(&experiment.trials[0].settings)
            .map_err(|error| error.to_string())
    };
    assert!(
        place(&[])
            .unwrap()
            .into_iter()
            .map(|(_, host)| host)
            .eq(0..9)
    );
    assert!(
        place(&["replicas=7"])
            .unwrap_err()
            .contains("no host has room for replica-6")
    );
    assert!(
        place(&["network.loss=1%"])
            .unwrap_err()
            .contains("remove `network`")
    );

    for (from, to, message) in [
        (
            "port: 18/0",
            "port: 17",
            "lab.yaml:18:.*an earlier host has this `port`",
        ),
        (
            "00:12",
            "00:11",
            "lab.yaml:18:.*an earlier host has this `mac`",
        ),
        ("node2", "node1", "lab.yaml:18:.*only clients can share"),
        (
            "port: 18/0",
            "port: 18/4",
            "lab.yaml:18:.*not a front-panel port",
        ),
        ("00:12", "00", "lab.yaml:18:.*not a MAC address"),
        ("192.0.2.12", "'::2'", "lab.yaml:18:.*only IPv4"),
        ("speed: 10G", "speed: 12G", "lab.yaml:14:.*`speed`"),
        ("  sde: /opt/bf-sde\n", "", "lab.yaml:.*`sde` is missing"),
        (
            "enp4s0f0",
            "a;b",
            "lab.yaml:12:.*not the name of an interface",
        ),
    ] {
        let error = parse(&example.replace(from, to)).unwrap_err();
        let (place, cause) = message.split_once(".*").unwrap();
        assert!(error.starts_with(place) && error.contains(cause), "{error}");
    }
}
