//! Tests of YCSB's files, and of the other workload keys.

use std::fs;

use netlr_plan::{Distribution, Workload};

use crate::{LEAST, plan, settings};

fn ycsb(text: &str) -> Result<Workload, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, text).unwrap();
    let mut experiment = plan(
        LEAST,
        &[&format!("workload.ycsb={}", file.path().display())],
    )?;
    Ok(experiment.trials.remove(0).settings.workload)
}

#[test]
fn a_property_file_is_read_as_java_reads_it() {
    let text = "\u{feff}# a note\r\n! another\r\nrecordcount = 7\r\nrecordcount: 500\r\nreadproportion 6\r\n\
        updateproportion=2\r\ninsertproportion=1\r\nreadmodifywriteproportion=1\r\nfieldcount=4\r\n\
        requestdistribution=hotspot\r\nhotspotopnfraction=0.9\r\nthreadcount=8";
    let Workload {
        keys,
        value_size,
        write_ratio,
        insert_ratio,
        rmw_ratio,
        distribution,
        ..
    } = ycsb(text).unwrap();
    assert_eq!(
        (keys, value_size.max, [write_ratio, insert_ratio, rmw_ratio]),
        (500, 400, [0.2, 0.1, 0.1])
    );
    assert_eq!(
        distribution,
        Distribution::Hotspot {
            keys: 0.2,
            operations: 0.9
        }
    );
    assert_eq!(
        ycsb("recordcount=1000\nrequestdistribution=zipfian"),
        Ok(settings(&["workload.ycsb=B"]).workload)
    );
}

#[test]
fn what_a_property_file_cannot_have_is_named_with_its_line() {
    for (line, cause) in [
        (
            "scanproportion=0.95",
            ":2: `scanproportion=0.95` needs scans",
        ),
        (
            "readproportion=half",
            ":2: `readproportion=half` must be a number",
        ),
        (
            "requestdistribution=sequential",
            ":2: `requestdistribution=sequential` is not one of",
        ),
        (
            "workload=site.ycsb.workloads.TimeSeriesWorkload",
            "only CoreWorkload",
        ),
        (
            "fieldlengthdistribution=zipfian",
            "set `workload.value_size`",
        ),
        ("recordcount=0", ":2: `recordcount=0` must be at least 1"),
    ] {
        let error = ycsb(&format!("recordcount=10\n{line}")).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn an_experiments_own_keys_win_over_ycsb_in_any_order() {
    for set in [
        ["workload.keys=1M", "workload.ycsb=a"],
        ["workload.ycsb=workloada", "workload.keys=1M"],
    ] {
        let workload = settings(&set).workload;
        assert_eq!(
            (workload.keys, workload.write_ratio, workload.value_size.max),
            (1_000_000, 0.5, 1000)
        );
    }
}

#[test]
fn a_part_of_the_value_size_keeps_the_rest_from_ycsb() {
    for (set, range) in [
        ("workload.value_size.spread=log_uniform", (1000, 1000)),
        ("workload.value_size.min=8", (8, 1000)),
        ("workload.value_size.max=100", (16, 100)),
        ("workload.value_size=64", (64, 64)),
    ] {
        let sizes = settings(&["workload.ycsb=a", set]).workload.value_size;
        assert_eq!((sizes.min, sizes.max), range, "{set}");
    }
}

#[test]
fn keys_that_conflict_are_refused() {
    for (set, cause) in [
        (
            &["workload={write_ratio: 60%, rmw_ratio: 50%}"][..],
            "over 100%",
        ),
        (
            &["workload.value_size={min: 100}"],
            "more than `workload.value_size.max`",
        ),
        (
            &["workload={trace: Cargo.toml, keys: 5}"],
            "a trace decides `workload.keys`",
        ),
        (&["load.ramp={steps: 3}"], "`load.ramp.to`: it is missing"),
        (
            &["load.ramp={to: 1k}", "load.rate=max"],
            "needs a number for `load.rate`",
        ),
        (&["load.ramp={to: 1k}", "load.burst={rate: 1k}"], "not both"),
        (
            &["load.burst={rate: 1k, length: 2s}"],
            "less than `load.burst.every`",
        ),
        (
            &["load.precision=5%", "load.rate=max"],
            "needs a steady trial",
        ),
        (
            &["load.precision=5%", "load.max_duration=1s"],
            "less than `load.duration`",
        ),
        (&["load.max_duration=1min"], "it limits `load.precision`"),
    ] {
        let error = plan(LEAST, set).unwrap_err();
        assert!(error.contains(cause), "{set:?}: {error}");
    }
}
