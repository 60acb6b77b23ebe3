//! The shipped programs against the real Tofino compiler, and the NetLR authors' program.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::{env, fs};

use netlr_api::Protocol;
use netlr_bfrt::{Catalogue, Client, Server};
use netlr_control::Request;
use netlr_control::schema::{Schema, Table};
use netlr_model::{Node, Output, Setup, compile_program, source};
use netlr_plan::{Clock, Document, Experiment, Overrides};
use netlr_protocols::PROTOCOLS;

use crate::PROJECT;
use crate::support::{Desk, PATIENT, number, tool};

/// The program's own tables, by name.
fn tables(schema: Schema) -> BTreeMap<String, Table> {
    // The compiler adds some for debugging.
    let is_own =
        |table: &Table| ["MatchAction_Direct", "Register", "Counter"].contains(&&*table.kind);
    schema
        .tables
        .into_iter()
        .filter(is_own)
        .map(|table| (table.name.clone(), table))
        .collect()
}

/// What a protocol's controller writes before a trial.
fn first_writes(protocol: &Protocol) -> Vec<Request> {
    let document = Document::parse(
        "test",
        &format!(
            "{{protocol: {}, workload.keys: 1, load: {{rate: 1}}}}",
            protocol.name
        ),
    )
    .unwrap();
    let settings = Experiment::plan(&document, &Overrides::default(), Clock::Real, PROTOCOLS)
        .unwrap()
        .trials
        .remove(0)
        .settings;
    let mut controller = Setup::new(settings, 0).controller();
    let mut requests = Vec::new();
    controller.start();
    controller.flush(&mut (), |output| match output {
        Output::Control(0, request) if request.entry().table.starts_with("pipe.") => {
            requests.push(request.clone())
        }
        _ => {}
    });
    requests
}

#[test]
#[ignore = "needs BF_P4C, the Tofino compiler"]
fn the_tofino_compiler_fits_every_shipped_program() {
    let compiler = std::env::var("BF_P4C").expect("BF_P4C is not set");
    let desk = Desk::new();
    for (protocol, file) in PROTOCOLS
        .iter()
        .filter_map(|protocol| Some((protocol, protocol.switch.program?)))
    {
        let out = desk.path(file.name).display().to_string();
        let path = format!("{PROJECT}/switch/programs/{}", file.name);
        let schema = format!("{out}/bfrt.json");
        if fs::create_dir(&out).is_ok() {
            tool(
                &compiler,
                &[
                    "--target",
                    "tofino",
                    "--arch",
                    "tna",
                    "-o",
                    &out,
                    "--bf-rt-schema",
                    &schema,
                    &path,
                ],
            );
            let mut made = fs::read_dir(format!("{out}/pipe")).unwrap().flatten();
            assert!(made.any(|file| {
                file.path()
                    .extension()
                    .is_some_and(|extension| extension == "bfa")
            }));
        }
        let real = Catalogue::parse(&fs::read(schema).unwrap(), b"{}").unwrap();
        let (program, _) =
            compile_program(source(&file), Default::default(), PROTOCOLS.includes()).unwrap();
        assert_eq!(
            tables(netlr_switch::schema(&program)),
            tables(real.schema()),
            "{}",
            file.name
        );

        // Our client, with the compiler's own schema and ids.
        let switch = Mutex::new(netlr_switch::Switch::new(program));
        let device = move |request: &Request| switch.lock().unwrap().control(request);
        let server = Server::start("127.0.0.1:0".parse().unwrap(), "real", real, device).unwrap();
        let mut client = Client::connect(server.address(), "real").unwrap();
        let writes = first_writes(protocol);
        client.execute(&writes).unwrap();
        let Some(Request::Insert(last)) = writes
            .iter()
            .rfind(|write| matches!(write, Request::Insert(_)))
        else {
            panic!()
        };
        assert_eq!(
            client.execute(&[Request::Read(last.clone())]).unwrap()[0].key,
            last.key
        );
    }
}

#[test]
#[ignore = "needs NETLR_ARTIFACT, the NetLR authors' program"]
fn the_authors_program_carries_reads_and_writes() {
    let desk = Desk::new();
    let experiment = "protocol: netlr-artifact\nreplicas: 4\nworkload: {write_ratio: 20%}\n";
    desk.write(
        "artifact.yaml",
        &format!("{experiment}load: {{rate: 2k, duration: 1s, {PATIENT}}}\ncheck: linearizable"),
    );
    desk.run("run artifact.yaml")
        .expect(2, "name its file as `switch.program`");
    let program = std::env::var("NETLR_ARTIFACT").expect("NETLR_ARTIFACT is not set");
    for testbed in ["sim", "local"] {
        desk.run(&format!(
            "run artifact.yaml --set switch.program={program} --testbed {testbed} --out out"
        ))
        .expect(0, "");
        let row = desk.summary("out").remove(0);
        assert!(
            row["ok"] == row["scheduled"]
                && number(&row, "writes") > 300.0
                && row["linearizable"] == "yes",
            "{row:?}"
        );
        let count = |index: u16, counter| {
            desk.count(&row["trial"], &format!("replica-{index}"), counter) as f64
        };
        for index in 0..4 {
            assert!(count(index, "writes_applied") >= number(&row, "writes"));
            assert!(
                (count(index, "read_messages") / 2.0 / number(&row, "reads") - 0.25).abs() < 0.01
            );
        }
        fs::remove_dir_all(desk.path("out")).unwrap();
    }
}

#[test]
#[ignore = "needs BF_P4C, the Tofino compiler"]
fn the_tofino_compiler_fits_the_program_of_a_new_crate() {
    let compiler = env::var("BF_P4C").expect("BF_P4C is not set");
    let desk = Desk::new();
    let out = desk.path("").display().to_string();
    let includes = format!("-I{PROJECT}/switch/programs");
    let program = format!("{PROJECT}/examples/protocol/src/my-protocol.p4");
    tool(
        compiler,
        &[
            "--target", "tofino", "--arch", "tna", "-o", &out, &includes, &program,
        ],
    );
    assert!(desk.path("pipe/my-protocol.bfa").exists());
}
