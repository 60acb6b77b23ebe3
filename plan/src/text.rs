//! Reading a text file however it was saved.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::PlanError;

const MAX_BYTES: u64 = 1 << 20;

pub fn read(path: &Path) -> Result<String, PlanError> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
    match read {
        Ok(length) if length as u64 <= MAX_BYTES => Ok(decode(&bytes)),
        Ok(_) => Err(PlanError::new(path.display(), "the file is larger than 1 MiB; is it the right one?")),
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            Err(PlanError::new(path.display(), "no such file"))
        }
        Err(error) => Err(PlanError::new(path.display(), format!("cannot read it: {error}"))),
    }
}

/// The UTF-16 that a file starts like, with or without a byte-order mark.
pub fn wide_encoding(start: &[u8]) -> Option<&'static Encoding> {
    match start {
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => Some(UTF_16BE),
        _ => None,
    }
}

fn decode(bytes: &[u8]) -> String {
    let text = match (wide_encoding(bytes), str::from_utf8(bytes)) {
        (Some(encoding), _) => encoding.decode(bytes).0,
        (None, Ok(text)) => text.into(),
        // Keys and numbers are ASCII in every code page, so a wrong guess can only garble a name.
        // Line by line, so that one stray byte spares the rest of a UTF-8 file.
        (None, Err(_)) => {
            let line = |line| {
                str::from_utf8(line)
                    .map_or_else(|_| WINDOWS_1252.decode_without_bom_handling(line).0, Cow::from)
            };
            bytes.split_inclusive(|byte| *byte == b'\n').map(line).collect::<String>().into()
        }
    };
    text.trim_start_matches('\u{feff}').replace('\u{a0}', " ").replace("\r\n", "\n").replace('\r', "\n")
}
