//! Progress and the time left, on standard error.

use std::io::{self, Write};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

const REDRAW: Duration = Duration::from_millis(500);
/// With no terminal, the longest time without a line.
const QUIET: Duration = Duration::from_secs(10);

/// Unlike `eprintln!`, it does not panic when nobody is reading.
pub fn say(line: &str) {
    let _ = writeln!(io::stderr(), "{line}");
}

pub fn show_seconds(seconds: f64) -> String {
    match seconds.ceil() as u64 {
        whole @ ..60 => format!("{whole} s"),
        whole @ ..3600 => format!("{} min {} s", whole / 60, whole % 60),
        whole => format!("{} h {} min", whole / 3600, whole % 3600 / 60),
    }
}

/// Work is counted in any unit. The time left is `expected` until some has been done.
pub struct Progress {
    steps: Option<Sender<(f64, Option<String>)>>,
    drawing: Option<thread::JoinHandle<()>>,
}

impl Progress {
    pub fn start(name: &str, total: f64, expected: Option<f64>) -> Self {
        let (steps, received) = mpsc::channel::<(f64, Option<String>)>();
        let name = name.to_owned();
        let drawing = thread::spawn(move || {
            let style = ProgressStyle::with_template("{prefix} {wide_bar} {msg}")
                .expect("the template is valid");
            let bar = ProgressBar::new(1000)
                .with_style(style)
                .with_prefix(name.clone());
            let start = Instant::now();
            let mut spoke = Instant::now();
            let mut done = 0.0;
            let mut expected = expected;
            loop {
                let line = match received.recv_timeout(REDRAW) {
                    Ok((work, line)) => {
                        done += work;
                        expected = (work > 0.0)
                            .then(|| start.elapsed().as_secs_f64() * total / done)
                            .or(expected);
                        line
                    }
                    Err(RecvTimeoutError::Timeout) => None,
                    Err(RecvTimeoutError::Disconnected) => return bar.finish_and_clear(),
                };
                let elapsed = start.elapsed().as_secs_f64();
                let left = expected.map_or("starting".into(), |expected| {
                    format!("{} left", show_seconds((expected - elapsed).max(0.0)))
                });
                bar.set_position(
                    expected.map_or(0.0, |expected| 1000.0 * (elapsed / expected).min(1.0)) as u64,
                );
                bar.set_message(left.clone());
                match line {
                    Some(line) if !bar.is_hidden() => bar.println(line),
                    Some(line) if done < total * 0.999_999 => say(&format!("{line} ({left})")),
                    Some(line) => say(&line),
                    None if bar.is_hidden() && spoke.elapsed() >= QUIET => {
                        say(&format!("{name}: {left}"))
                    }
                    None => continue,
                }
                spoke = Instant::now();
            }
        });
        Self {
            steps: Some(steps),
            drawing: Some(drawing),
        }
    }

    pub fn advance(&self, work: f64, line: Option<String>) {
        // The drawing thread runs until this is dropped.
        let _ = self.steps.as_ref().map(|steps| steps.send((work, line)));
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.steps = None;
        let _ = self.drawing.take().map(thread::JoinHandle::join);
    }
}
