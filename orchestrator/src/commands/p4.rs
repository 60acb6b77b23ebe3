//! The `p4 check` and `p4 serve` commands.

use std::sync::Arc;

use netlr_model::compile_program;
use netlr_node::{LiveSwitch, ServeOptions};
use netlr_p4::Search;
use netlr_p4::ir::Program;
use netlr_report::grid;
use serde_json::{Value, json};

use crate::cli::{P4Serve, P4Source};
use crate::programs;
use crate::progress::say;
use crate::registry;
use crate::results::Format;
use crate::status::{Fatal, Status};

fn compile(arguments: &P4Source) -> Result<Arc<Program>, Fatal> {
    let define = |text: &String| {
        let (name, value) = text.split_once('=').unwrap_or((text, "1"));
        (name.to_owned(), value.to_owned())
    };
    let search = Search {
        include_dirs: arguments.include.clone(),
        defines: arguments.define.iter().map(define).collect(),
        ..Search::default()
    };
    let root = programs::read(&arguments.file)?;
    let (program, _) = compile_program(root, search, registry::protocols().includes())?;
    Ok(program)
}

pub fn serve_p4(arguments: P4Serve) -> Result<Status, Fatal> {
    let P4Serve {
        source,
        grpc,
        port,
        name,
        pcap,
        trace,
        status_port,
    } = arguments;
    let name = name.unwrap_or_else(|| {
        source
            .file
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned()
    });
    let options = ServeOptions {
        name,
        grpc,
        status_port,
        ports: port,
        pcap,
        trace,
    };
    let switch = LiveSwitch::start(compile(&source)?, &options)?;
    say(&format!(
        "serving `{}` at {}, until Ctrl-C",
        options.name,
        switch.address()
    ));
    switch
        .run()
        .map(|()| Status::Success)
        .map_err(Fatal::testbed)
}

pub fn check_p4(arguments: &P4Source, format: Format) -> Result<Status, Fatal> {
    let program = compile(arguments)?;
    program.warnings.iter().for_each(|warning| say(warning));

    let mut rows = vec![
        ["kind", "name", "entries", "key or fields"]
            .map(String::from)
            .to_vec(),
    ];
    for table in &program.tables {
        let keys: Vec<String> = table
            .keys
            .iter()
            .map(|(key, kind)| format!("{}: {}", key.name, format!("{kind:?}").to_lowercase()))
            .collect();
        rows.push(vec![
            "table".into(),
            table.name.clone(),
            table.size.to_string(),
            keys.join(", "),
        ]);
    }
    for register in &program.registers {
        let fields: Vec<String> = register
            .fields
            .iter()
            .map(|field| format!("{}: {} bits", field.name, field.bits))
            .collect();
        rows.push(vec![
            "register".into(),
            register.name.clone(),
            register.size.to_string(),
            fields.join(", "),
        ]);
    }
    for counter in &program.counters {
        rows.push(vec![
            "counter".into(),
            counter.name.clone(),
            counter.size.to_string(),
            String::new(),
        ]);
    }
    format.text(&format!(
        "{}: ok\n\n{}",
        arguments.file.display(),
        grid(&rows)
    ));
    format.json(|| {
        let object = |row: &Vec<String>| {
            let entries = row[2].parse::<u64>().ok();
            json!({"kind": row[0], "name": row[1], "entries": entries, "fields": row[3]})
        };
        let objects: Value = rows[1..].iter().map(object).collect();
        json!({"objects": objects, "warnings": program.warnings})
    });
    Ok(Status::Success)
}
