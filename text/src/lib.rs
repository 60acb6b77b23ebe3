//! Text files, however they were saved: UTF-8, UTF-16 or a code page, with any mark and any line ends.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};
use std::path::Path;

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

/// Of a file that is read whole, and of one line of a stream.
const MAX_BYTES: usize = 1 << 20;

/// Its lines end in LF, and its spaces are plain. An error has a cause, but not the path.
pub fn read(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    match File::open(path).and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes))
    {
        Ok(..=MAX_BYTES) => {}
        Ok(_) => {
            return Err(io::Error::other(
                "the file is larger than 1 MiB; is it the right one?",
            ));
        }
        Err(error) if error.kind() == ErrorKind::NotFound => {
            return Err(io::Error::new(error.kind(), "no such file"));
        }
        Err(error) => {
            return Err(io::Error::new(
                error.kind(),
                format!("cannot read it: {error}"),
            ));
        }
    }
    let mut lines = Lines::new(&bytes[..])?;
    let mut text = String::new();
    while let Some(line) = lines.read()? {
        text.extend([&line.replace('\u{a0}', " "), "\n"]);
    }
    Ok(text)
}

/// A file of any length, a line at a time.
pub struct Lines<'a> {
    input: BufReader<Box<dyn Read + 'a>>,
    bytes: Vec<u8>,
    decoded: String,
    is_after_cr: bool,
}

impl<'a> Lines<'a> {
    pub fn new(mut input: impl Read + 'a) -> io::Result<Self> {
        let mut start = Vec::new();
        input.by_ref().take(2).read_to_end(&mut start)?;
        let wide = match start[..] {
            [0xff, 0xfe] | [1..=0xff, 0] => Some(UTF_16LE),
            [0xfe, 0xff] | [0, 1..=0xff] => Some(UTF_16BE),
            _ => None,
        };
        let whole = Cursor::new(start).chain(input);
        let input: Box<dyn Read> = match wide {
            Some(_) => Box::new(DecodeReaderBytesBuilder::new().encoding(wide).build(whole)),
            None => Box::new(whole),
        };
        Ok(Self {
            input: BufReader::new(input),
            bytes: Vec::new(),
            decoded: String::new(),
            is_after_cr: false,
        })
    }

    /// The next line, without its end.
    pub fn read(&mut self) -> io::Result<Option<&str>> {
        if !self.fill()? {
            return Ok(None);
        }
        // Files that were joined have a mark on any line.
        let bytes = self
            .bytes
            .strip_prefix("\u{feff}".as_bytes())
            .unwrap_or(&self.bytes);
        if let Ok(line) = str::from_utf8(bytes) {
            return Ok(Some(line));
        }
        // Keys and numbers are ASCII in every code page, so a wrong guess can only garble a name. Since only
        // the stray bytes are guessed at, it garbles that name alike on every line.
        self.decoded.clear();
        for chunk in bytes.utf8_chunks() {
            self.decoded.extend([
                chunk.valid(),
                &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0,
            ]);
        }
        Ok(Some(&self.decoded))
    }

    /// Returns whether there was a line.
    fn fill(&mut self) -> io::Result<bool> {
        self.bytes.clear();
        if self.is_after_cr && self.input.fill_buf()?.starts_with(b"\n") {
            self.input.consume(1);
        }
        loop {
            let buffer = self.input.fill_buf()?;
            if buffer.is_empty() {
                return Ok(!self.bytes.is_empty());
            }
            let end = memchr::memchr2(b'\n', b'\r', buffer);
            let length = end.unwrap_or(buffer.len());
            self.is_after_cr = buffer.get(length) == Some(&b'\r');
            self.bytes.extend_from_slice(&buffer[..length]);
            self.input.consume(length + usize::from(end.is_some()));
            if self.bytes.len() > MAX_BYTES {
                return Err(io::Error::other(
                    "the line is longer than 1 MiB; put each record on a line of its own",
                ));
            } else if end.is_some() {
                return Ok(true);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lines(input: impl Read) -> io::Result<Vec<String>> {
        let mut lines = Lines::new(input)?;
        std::iter::from_fn(|| lines.read().map(|line| line.map(String::from)).transpose()).collect()
    }

    #[test]
    fn every_encoding_and_line_end_gives_the_same_lines() {
        for text in ["5 µs\n\nlast", "5 µs\r\n\r\nlast\r\n", "5 µs\r\rlast\r"] {
            let mut saved = vec![WINDOWS_1252.encode(text).0.into_owned()];
            for text in [text.to_owned(), format!("\u{feff}{text}")] {
                let wide = [u16::to_le_bytes, u16::to_be_bytes];
                saved.extend(wide.map(|bytes| text.encode_utf16().flat_map(bytes).collect()));
                saved.push(text.into_bytes());
            }
            for bytes in saved {
                for cut in 0..bytes.len() {
                    assert_eq!(
                        lines(bytes[..cut].chain(&bytes[cut..])).unwrap(),
                        ["5 µs", "", "last"],
                        "{bytes:?}"
                    );
                }
            }
        }
    }

    #[test]
    fn a_stray_byte_changes_no_other_name_on_its_line() {
        assert_eq!(lines(&b"\xc3\xa9 \xb5"[..]).unwrap(), ["é µ"]);
    }

    #[test]
    fn what_has_no_end_is_refused() {
        assert!(
            lines(io::repeat(b'x'))
                .unwrap_err()
                .to_string()
                .contains("longer than 1 MiB")
        );
        assert!(
            read("/dev/zero".as_ref())
                .unwrap_err()
                .to_string()
                .contains("larger than 1 MiB")
        );
    }
}
