//! Tests the reports that are made from synthetic trials.

mod claims;

use std::collections::BTreeMap;
use std::fs;

use netlr_api::Access;
use netlr_loadgen::{Ending, Recorder, Sample};
use netlr_plan::{Clock, Document, Experiment, Overrides};
use netlr_protocols::PROTOCOLS;
use netlr_report::{FORMAT, Folder, Manifest, Probe, TrialRecord};
use tempfile::TempDir;

struct Built {
    folder: TempDir,
    table: String,
}

/// `latencies` gives each trial's latencies in microseconds. None is a timeout.
fn build(more: &str, latencies: impl Fn(usize) -> Vec<Option<u64>>) -> Built {
    build_with(more, latencies, |_, _| {})
}

fn build_with(
    more: &str,
    latencies: impl Fn(usize) -> Vec<Option<u64>>,
    change: impl Fn(usize, &mut TrialRecord),
) -> Built {
    let text = format!("protocol: cr\nload: {{rate: 100, warmup: 0s, duration: 1s}}\n{more}");
    let experiment = Experiment::plan(
        &Document::parse("test", &text).unwrap(),
        &Overrides::default(),
        Clock::Virtual,
        PROTOCOLS,
    )
    .unwrap();
    let manifest = Manifest {
        format_version: FORMAT,
        tool_version: "0".into(),
        tool_commit: "0".into(),
        run_id: None,
        started: "2000-01-01T00:00:00Z".into(),
        testbed: "sim".into(),
        simulated: true,
        switch: netlr_report::SwitchKind::Software,
        emulated: false,
        hosts: Vec::new(),
        programs: Vec::new(),
        traces: Vec::new(),
        resumed: Vec::new(),
        suite: Vec::new(),
        experiment,
    };
    let directory = tempfile::tempdir().unwrap();
    let folder = Folder::create(directory.path(), &manifest, &text).unwrap();
    for (index, trial) in manifest.experiment.trials.into_iter().enumerate() {
        let mut recorder = Recorder::new(&trial.settings);
        let latencies = latencies(index);
        for (place, latency) in latencies.iter().enumerate() {
            // The operations are shuffled over the window, so that each batch is like the others.
            let due =
                (place as u64 * 37 % latencies.len() as u64) * 900_000_000 / latencies.len() as u64;
            let ending = if latency.is_some() {
                Ending::Ok
            } else {
                Ending::TimedOut
            };
            recorder.record(&Sample {
                due,
                sent: due,
                ended: due + latency.unwrap_or(100_000) * 1000,
                access: Access::Read,
                ending,
            });
        }
        let placement = BTreeMap::new();
        let counters = BTreeMap::new();
        let probes = Vec::new();
        let measurement = recorder.finish();
        let mut record = TrialRecord {
            trial,
            run_id: None,
            started_s: 1e9,
            offered_rps: Some(100.0),
            invalid: None,
            verdict: None,
            clock_error_ns: 0,
            placement,
            counters,
            probes,
            broken_attempts: Vec::new(),
            measurement,
        };
        change(index, &mut record);
        folder.add_trial(&record).unwrap();
    }
    Built {
        table: folder
            .report(&folder.read().unwrap(), &|_| {})
            .unwrap()
            .text(),
        folder: directory,
    }
}

impl Built {
    fn file(&self, name: &str) -> String {
        fs::read_to_string(self.folder.path().join(name)).unwrap()
    }

    fn cell(&self, column: &str) -> String {
        let csv = self.file("summary.csv");
        let mut rows = csv.lines().map(|line| line.split(','));
        rows.next()
            .unwrap()
            .zip(rows.next().unwrap())
            .find(|(name, _)| *name == column)
            .unwrap()
            .1
            .into()
    }

    fn assert_finite(&self) {
        let texts = [
            "summary.csv",
            "report.html",
            "trials/001-cr/latency.hgrm",
            "trials/001-cr/latency.hlog",
        ]
        .map(|name| self.file(name));
        for text in texts.iter().chain([&self.table]) {
            let text = text.split("<script>").next().unwrap();
            let mut words = text.split(|letter: char| !letter.is_alphanumeric());
            assert!(
                !words.any(|word| ["NaN", "inf", "2147483647", "2147483648"].contains(&word)),
                "{text}"
            );
        }
    }
}

#[test]
fn a_trial_in_which_nothing_completed_has_empty_cells() {
    for timeouts in [0, 5] {
        let built = build("", |_| vec![None; timeouts]);
        assert_eq!(
            ["ok", "timed_out", "goodput_rps", "p50_us", "mean_us"].map(|name| built.cell(name)),
            ["0", &timeouts.to_string(), "0", "", ""]
        );
        built.assert_finite();
        assert!(built.table.contains("no operation succeeded"));
    }
}

#[test]
fn a_percentile_among_the_lost_is_a_lower_bound() {
    let built = build("", |_| [vec![Some(1); 98], vec![None; 2]].concat());
    assert_eq!(
        ["p50_us", "p99_us", "lower_bounds"].map(|name| built.cell(name)),
        [
            "1",
            "100007.935",
            "mean_us p99_us p999_us max_us read_p99_us read_p999_us from_send_p99_us"
        ]
    );
    assert!(built.table.contains(" 1.0  ≥100008"), "{}", built.table);
}

#[test]
fn repeats_are_merged_and_not_averaged() {
    let built = build("repeats: 2", |index| {
        if index == 0 {
            vec![Some(1); 90]
        } else {
            vec![Some(2); 10]
        }
    });
    let row: Vec<&str> = built
        .table
        .lines()
        .nth(3)
        .unwrap()
        .split_whitespace()
        .collect();
    assert_eq!(
        [&row[..3], &row[4..7]].concat(),
        ["cr", "100", "50.0", "0", "1.0", "2.0"]
    );
}

#[test]
fn awkward_data_is_drawn() {
    type Latencies = fn(usize) -> Vec<Option<u64>>;
    let cases: [Latencies; 3] = [
        |_| vec![Some(7)],
        |_| vec![Some(0); 10],
        |index| vec![Some([0, 1, 90_000][index]); 100],
    ];
    for latencies in cases {
        let built = build("sweep: {workload.write_ratio: [0, 0.1%, 1]}", latencies);
        built.assert_finite();
        for plot in [
            "spectrum",
            "latency-throughput-p99",
            "p99-by-workload.write_ratio",
            "goodput-by-workload.write_ratio",
        ] {
            assert!(
                built
                    .file(&format!("plots/{plot}.svg"))
                    .matches("<circle")
                    .count()
                    >= 3,
                "{plot}"
            );
        }
    }
}

#[test]
fn a_curve_joins_probes_and_fixed_rates_by_their_load() {
    let add_probes = |index, record: &mut TrialRecord| {
        let probe = |rate| Probe {
            offered_rps: rate,
            goodput_rps: rate,
            ..record.as_probe()
        };
        if index == 1 {
            record.probes = [200.0, 50.0, 400.0].map(probe).into();
        }
    };
    let built = build_with(
        "sweep: {load.rate: [100, max]}",
        |_| vec![Some(7); 100],
        add_probes,
    );
    let svg = built.file("plots/latency-throughput-p50.svg");
    let line = svg
        .rsplit_once("points=\"")
        .unwrap()
        .1
        .split('"')
        .next()
        .unwrap();
    let xs: Vec<f64> = line
        .split([' ', ','])
        .step_by(2)
        .map(|x| x.parse().unwrap())
        .collect();
    assert!(xs.len() == 4 && xs.is_sorted(), "{xs:?}");
}

#[test]
fn users_text_stays_text() {
    let html = build("name: '<script>x</script>'\ndescription: 'a & <b>'", |_| {
        vec![Some(1)]
    })
    .file("report.html");
    assert!(!html.contains("<script>x") && html.contains("a &amp; &lt;b&gt;"));
}

#[test]
fn a_newer_format_is_refused() {
    let built = build("", |_| Vec::new());
    let path = built.folder.path().join("manifest.json");
    fs::write(
        &path,
        built
            .file("manifest.json")
            .replace("\"format_version\": 1", "\"format_version\": 2"),
    )
    .unwrap();
    let error = Folder::find(built.folder.path()).unwrap()[0]
        .read()
        .err()
        .unwrap()
        .to_string();
    assert!(
        error.contains("has format 2") && error.contains("upgrade"),
        "{error}"
    );
}
