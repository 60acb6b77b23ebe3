//! `p4 check`

use netlr_model::compile_program;
use netlr_p4::Search;
use netlr_report::grid;

use crate::cli::P4Check;
use crate::programs;
use crate::progress::print;
use crate::status::{Fatal, Status};

pub fn check_p4(arguments: P4Check) -> Result<Status, Fatal> {
    let define = |text: &String| {
        let (name, value) = text.split_once('=').unwrap_or((text, "1"));
        (name.to_owned(), value.to_owned())
    };
    let search = Search {
        include_dirs: arguments.include,
        defines: arguments.define.iter().map(define).collect(),
        ..Search::default()
    };
    let (program, _) = compile_program(programs::read(&arguments.file)?, search)?;

    let mut rows = vec![["kind", "name", "entries", "key or fields"].map(String::from).to_vec()];
    for table in &program.tables {
        let keys: Vec<String> = table
            .keys
            .iter()
            .map(|(key, kind)| format!("{}: {}", key.name, format!("{kind:?}").to_lowercase()))
            .collect();
        rows.push(vec!["table".into(), table.name.clone(), table.size.to_string(), keys.join(", ")]);
    }
    for register in &program.registers {
        let fields: Vec<String> =
            register.fields.iter().map(|field| format!("{}: {} bits", field.name, field.bits)).collect();
        rows.push(vec![
            "register".into(),
            register.name.clone(),
            register.size.to_string(),
            fields.join(", "),
        ]);
    }
    for counter in &program.counters {
        rows.push(vec!["counter".into(), counter.name.clone(), counter.size.to_string(), String::new()]);
    }
    print(&format!("{}: ok\n\n{}", arguments.file.display(), grid(&rows)));
    Ok(Status::Success)
}
