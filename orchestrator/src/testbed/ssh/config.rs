//! OpenSSH's configuration files, read as `ssh` reads them for one host.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fmt};

use anyhow::{Context, Result, bail, ensure};
use netlr_plan::Login;
use nix::unistd::{User, gethostname, getuid};
use wildmatch::WildMatch;

const SYSTEM_FILE: &str = "/etc/ssh/ssh_config";
/// As in OpenSSH. It ends a file that includes itself.
const MAX_DEPTH: usize = 16;

#[derive(Clone)]
pub struct Directive {
    /// As it was spelled.
    keyword: String,
    pub words: Vec<String>,
    /// The arguments as they stand, for a shell.
    pub text: String,
    place: String,
}

impl Directive {
    fn is(&self, keyword: &str) -> bool {
        self.keyword.eq_ignore_ascii_case(keyword)
    }

    pub fn value(&self) -> &str {
        &self.words[0]
    }

    pub fn is_off(&self) -> bool {
        ["no", "none", "false"]
            .iter()
            .any(|word| word.eq_ignore_ascii_case(self.value()))
    }
}

impl fmt::Display for Directive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{} {}` ({})", self.keyword, self.text, self.place)
    }
}

struct Line {
    directive: Directive,
    /// The files of an `Include`.
    included: Vec<Vec<Line>>,
}

/// The user's file, then the system's.
pub struct Config(Vec<Vec<Line>>);

pub fn in_ssh_folder(name: &str) -> PathBuf {
    env::home_dir().unwrap_or_default().join(".ssh").join(name)
}

pub fn local_user() -> String {
    User::from_uid(getuid())
        .ok()
        .flatten()
        .map_or_else(|| getuid().to_string(), |user| user.name)
}

pub fn local_host() -> String {
    gethostname()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned()
}

fn from_home(path: &str) -> PathBuf {
    path.strip_prefix("~/").map_or(path.into(), |rest| {
        env::home_dir().unwrap_or_default().join(rest)
    })
}

/// Whether one of the patterns fits, and none that starts with `!` does.
pub fn matches<'a>(patterns: impl IntoIterator<Item = &'a str>, name: &str) -> bool {
    let mut found = false;
    for pattern in patterns {
        match pattern.strip_prefix('!') {
            Some(negated) if WildMatch::new(negated).matches(name) => return false,
            Some(_) => {}
            None => found |= WildMatch::new(pattern).matches(name),
        }
    }
    found
}

/// Unlike a shell, `ssh` keeps a backslash that escapes nothing, as in `LAB\alice`. None if a quote is left open.
fn split(text: &str) -> Option<Vec<String>> {
    let mut words = Vec::new();
    let mut word = None::<String>;
    let mut quote = None::<char>;
    let mut letters = text.chars().peekable();
    while let Some(letter) = letters.next() {
        match letter {
            '#' if word.is_none() => break,
            ' ' | '\t' if quote.is_none() => words.extend(word.take()),
            '"' | '\'' if quote.is_none_or(|open| open == letter) => {
                quote = quote.xor(Some(letter));
                word.get_or_insert_default();
            }
            _ => {
                let is_special =
                    |next: &char| "\\\"'".contains(*next) || *next == ' ' && quote.is_none();
                let escaped = letters.next_if(|next| letter == '\\' && is_special(next));
                word.get_or_insert_default().push(escaped.unwrap_or(letter));
            }
        }
    }
    words.extend(word);
    quote.is_none().then_some(words)
}

/// A relative `Include` starts at `base`.
fn read_file(path: &Path, base: &Path, depth: usize) -> Result<Vec<Line>> {
    let mut lines = Vec::new();
    for (index, line) in netlr_text::read(path)
        .with_context(|| path.display().to_string())?
        .lines()
        .map(str::trim)
        .enumerate()
    {
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let place = format!("{}:{}", path.display(), index + 1);
        let (keyword, rest) = line.split_at(line.find([' ', '\t', '=']).unwrap_or(line.len()));
        let text = rest
            .trim_start()
            .strip_prefix('=')
            .unwrap_or(rest)
            .trim_start();
        let words =
            split(text).with_context(|| format!("{place}: a quote is not closed; close it"))?;
        ensure!(
            !words.is_empty(),
            "{place}: `{keyword}` has no value; give one, or remove the line"
        );
        let directive = Directive {
            keyword: keyword.into(),
            words,
            text: text.into(),
            place,
        };
        let mut included = Vec::new();
        for pattern in directive.words.iter().filter(|_| directive.is("include")) {
            ensure!(
                depth < MAX_DEPTH,
                "{directive} is {MAX_DEPTH} files deep; does a file include itself?"
            );
            ensure!(
                !pattern.contains(['%', '$']),
                "{directive}: `%` and `$` are not supported here; write the path out"
            );
            let visible = glob::MatchOptions {
                require_literal_leading_dot: true,
                ..glob::MatchOptions::new()
            };
            let files = glob::glob_with(&base.join(from_home(pattern)).to_string_lossy(), visible);
            for file in files
                .with_context(|| directive.to_string())?
                .flatten()
                .filter(|file| file.is_file())
            {
                included.push(read_file(&file, base, depth + 1)?);
            }
        }
        lines.push(Line {
            directive,
            included,
        });
    }
    Ok(lines)
}

impl Config {
    /// A file that is named stands alone, as with `ssh -F`.
    pub fn read(named: Option<&Path>) -> Result<Self> {
        let files = match named {
            Some(path) => vec![(path.to_owned(), in_ssh_folder(""))],
            None => {
                vec![
                    (in_ssh_folder("config"), in_ssh_folder("")),
                    (SYSTEM_FILE.into(), "/etc/ssh".into()),
                ]
            }
        };
        let present = files.iter().filter(|(path, _)| path.exists());
        Ok(Self(
            present
                .map(|(path, base)| read_file(path, base, 0))
                .collect::<Result<_>>()?,
        ))
    }

    pub fn for_login(&self, login: &Login) -> Result<Options> {
        let mut options = Options {
            login: login.clone(),
            directives: Vec::new(),
            wants_final: false,
            is_final: false,
        };
        self.0.iter().try_for_each(|file| options.take(file))?;
        if options.wants_final {
            options.is_final = true;
            self.0.iter().try_for_each(|file| options.take(file))?;
        }
        Ok(options)
    }
}

/// The directives that apply to one login, in their order.
pub struct Options {
    login: Login,
    directives: Vec<Directive>,
    /// `Match final` asks for a second pass, in which the host goes by its real name.
    wants_final: bool,
    is_final: bool,
}

impl Options {
    fn take(&mut self, file: &[Line]) -> Result<()> {
        let mut applies = true;
        for Line {
            directive,
            included,
        } in file
        {
            if directive.is("host") {
                let name = if self.is_final {
                    self.host()
                } else {
                    self.login.host.clone()
                };
                applies = matches(directive.words.iter().map(String::as_str), &name);
            } else if directive.is("match") {
                applies = self.meets(directive)?;
            } else if applies
                // By the second pass `ssh` has settled on the name.
                && !(self.is_final && directive.is("hostname"))
                && self.directives.iter().all(|taken| taken.place != directive.place)
            {
                self.directives.push(directive.clone());
            }
            included
                .iter()
                .filter(|_| applies)
                .try_for_each(|file| self.take(file))?;
        }
        Ok(())
    }

    fn meets(&mut self, block: &Directive) -> Result<bool> {
        let mut words = block.words.iter().map(String::as_str);
        let mut all = true;
        while let Some(word) = words.next() {
            let (name, given) = word
                .split_once('=')
                .map_or((word, None), |(name, value)| (name, Some(value)));
            let mut argument = || {
                given
                    .or_else(|| words.next())
                    .with_context(|| format!("{block} ends too soon"))
            };
            let criterion = name.trim_start_matches('!').to_lowercase();
            self.wants_final |= criterion == "final";
            let holds = match &*criterion {
                "all" => true,
                "final" | "canonical" => self.is_final,
                "host" => matches(argument()?.to_lowercase().split(','), &self.host()),
                "originalhost" => matches(
                    argument()?.to_lowercase().split(','),
                    &self.login.host.to_lowercase(),
                ),
                "user" => matches(argument()?.split(','), &self.user()),
                "localuser" => matches(argument()?.split(','), &local_user()),
                "tagged" => matches(
                    argument()?.split(','),
                    self.first(&["tag"]).map_or("", Directive::value),
                ),
                "exec" => {
                    let command = argument()?;
                    all && self
                        .shell(command, block)?
                        .stdin(Stdio::null())
                        .output()?
                        .status
                        .success()
                }
                _ if !all => argument().map(|_| false)?,
                _ => bail!(
                    "{block}: `{criterion}` is not supported; name a file without it as `ssh.config`"
                ),
            };
            all &= holds != name.starts_with('!');
        }
        Ok(all)
    }

    pub fn all(&self, keyword: &str) -> impl Iterator<Item = &Directive> {
        self.directives
            .iter()
            .filter(move |directive| directive.is(keyword))
    }

    /// The first that has one of these keywords is the one that counts.
    pub fn first(&self, keywords: &[&str]) -> Option<&Directive> {
        self.directives
            .iter()
            .find(|directive| keywords.iter().any(|keyword| directive.is(keyword)))
    }

    pub fn host(&self) -> String {
        let alias = &self.login.host;
        let fill = |name: &Directive| {
            Vec::from_iter(
                name.value()
                    .split("%%")
                    .map(|part| part.replace("%h", alias)),
            )
            .join("%")
        };
        self.first(&["hostname"])
            .map_or(alias.clone(), fill)
            .to_lowercase()
    }

    pub fn user(&self) -> String {
        let configured = || self.first(&["user"]).map(|user| user.value().to_owned());
        self.login
            .user
            .clone()
            .or_else(configured)
            .unwrap_or_else(local_user)
    }

    pub fn port(&self) -> Result<u16> {
        match (self.login.port, self.first(&["port"])) {
            (None, Some(port)) => port
                .value()
                .parse()
                .ok()
                .with_context(|| format!("{port} is no port number")),
            (port, _) => Ok(port.unwrap_or(22)),
        }
    }

    /// Fills in `%h` and its like, in an argument of `directive`.
    pub fn expand(&self, text: &str, directive: &Directive) -> Result<String> {
        let mut expanded = String::new();
        let mut letters = text.chars();
        while let Some(letter) = letters.next() {
            expanded += &match (letter == '%').then(|| letters.next()) {
                None => letter.into(),
                Some(Some('%')) => "%".into(),
                Some(Some('d')) => env::home_dir().unwrap_or_default().display().to_string(),
                Some(Some('h')) => self.host(),
                Some(Some('i')) => getuid().to_string(),
                Some(Some('k')) => self
                    .first(&["hostkeyalias"])
                    .map_or(&*self.login.host, Directive::value)
                    .into(),
                Some(Some('L')) => local_host().split('.').next().unwrap_or_default().into(),
                Some(Some('l')) => local_host(),
                Some(Some('n')) => self.login.host.clone(),
                Some(Some('p')) => self.port()?.to_string(),
                Some(Some('r')) => self.user(),
                Some(Some('u')) => local_user(),
                Some(other) => {
                    bail!(
                        "{directive}: `%{}` is not supported; write it out",
                        other.unwrap_or(' ')
                    )
                }
            };
        }
        Ok(expanded)
    }

    /// A path may also have `~/` and `${VARIABLE}`.
    pub fn path(&self, word: &str, directive: &Directive) -> Result<PathBuf> {
        let mut parts = word.split("${");
        let mut path = self.expand(parts.next().unwrap_or_default(), directive)?;
        for part in parts {
            let (name, rest) = part
                .split_once('}')
                .with_context(|| format!("{directive} lacks a `}}`"))?;
            path += &env::var(name).with_context(|| format!("{directive} needs ${name}"))?;
            path += &self.expand(rest, directive)?;
        }
        Ok(from_home(&path))
    }

    /// The names that a testbed file can put into it hold nothing that a shell takes for syntax.
    pub fn shell(&self, script: &str, directive: &Directive) -> Result<Command> {
        let mut command = Command::new(
            env::var_os("SHELL")
                .filter(|shell| !shell.is_empty())
                .unwrap_or("/bin/sh".into()),
        );
        command.arg("-c").arg(self.expand(script, directive)?);
        Ok(command)
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    const MAIN: &str = r#"
Host g
    User LAB\alice
    HostName link%%%h
Match final originalhost z
    HostName late
Host *
User=first
Host a? !ax
    HostName %h.Lab.example   # a comment
    Include FOLDER/conf.d/*
    IdentityFile "/keys/with space"
Host b,c "d"
    Port = 2201
Match host *.lab.example !user nobody
    Port 2202
    ProxyJump gate
Match originalhost e,F exec "test %n = e"
    HostName 192.0.2.9
Match final host 192.0.2.*
    IdentityFile /keys/final
Host 192.0.2.9
    PORT 2203
Match localuser * !host d
	ProxyJump other
Host *
    User second
    IdentityFile /keys/last
"#;

    #[test]
    fn it_agrees_with_openssh() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("config");
        fs::create_dir(folder.path().join("conf.d")).unwrap();
        fs::write(
            &path,
            MAIN.replace("FOLDER", folder.path().to_str().unwrap()),
        )
        .unwrap();
        fs::write(
            folder.path().join("conf.d/2"),
            "Port 2205\nHost *\nIdentityFile /keys/inner\nHost no\n",
        )
        .unwrap();
        fs::write(folder.path().join("conf.d/1"), "Host a1\nPort 2204\n").unwrap();
        fs::write(folder.path().join("conf.d/.swap"), "Port 1\n").unwrap();
        let config = Config::read(Some(&path)).unwrap();
        for name in [
            "a1",
            "a2",
            "ax",
            "nobody@x.lab.example",
            "x.lab.example",
            "b",
            "d",
            "e",
            "f",
            "g",
            "z",
        ] {
            let output = Command::new("ssh")
                .arg("-GF")
                .arg(&path)
                .arg(name)
                .output()
                .unwrap();
            let printed = String::from_utf8(output.stdout).unwrap();
            let theirs = |key: &str| {
                Vec::from_iter(printed.lines().filter_map(|line| line.strip_prefix(key)))
            };
            let options = config.for_login(&name.parse().unwrap()).unwrap();
            let values = |keyword| Vec::from_iter(options.all(keyword).map(Directive::value));
            assert_eq!(theirs("hostname "), [options.host()], "{name}");
            assert_eq!(theirs("user "), [options.user()], "{name}");
            assert_eq!(
                theirs("port "),
                [options.port().unwrap().to_string()],
                "{name}"
            );
            assert_eq!(theirs("identityfile "), values("identityfile"), "{name}");
            assert_eq!(
                theirs("proxyjump ").first(),
                values("proxyjump").first(),
                "{name}"
            );
        }
    }

    #[test]
    fn what_cannot_be_read_is_named_with_its_line() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let itself = format!("Include {}", file.path().display());
        for (line, message) in [
            (&*itself, "include itself"),
            ("User \"x", "not closed"),
            ("Port", "no value"),
            ("Port ssh2", "no port number"),
            (
                "Match localnetwork 192.0.2.0/24",
                "`localnetwork` is not supported",
            ),
            ("Include ${HOME}/more", "write the path out"),
            (
                "Match host other localnetwork 192.0.2.0/24 host",
                "ends too soon",
            ),
            ("Match exec \"echo %C\"", "`%C` is not supported"),
        ] {
            fs::write(file.path(), format!("\n{line}\n")).unwrap();
            let read = Config::read(Some(file.path()))
                .and_then(|config| config.for_login(&"a".parse().unwrap())?.port());
            let error = read.unwrap_err().to_string();
            assert!(error.contains(message) && error.contains(":2"), "{error}");
        }
    }
}
