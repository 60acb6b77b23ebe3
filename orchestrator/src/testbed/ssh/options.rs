//! Works out which directives of OpenSSH's configuration apply to one login, as `ssh` does.

use std::env;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail};
use netlr_plan::Login;
use nix::unistd::getuid;

use super::config::{Config, Directive, Line, from_home, local_host, local_user, matches};

impl Config {
    /// Returns the directives that apply to `login`.
    pub fn for_login(&self, login: &Login) -> Result<Options> {
        let mut options = Options {
            login: login.clone(),
            directives: Vec::new(),
            wants_final: false,
            is_final: false,
        };
        for file in &self.files {
            options.add_file(file)?;
        }
        if options.wants_final {
            options.is_final = true;
            for file in &self.files {
                options.add_file(file)?;
            }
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
    /// Adds the directives of `file` that apply to this login.
    fn add_file(&mut self, file: &[Line]) -> Result<()> {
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
                applies = self.match_holds(directive)?;
            } else if applies {
                // By the second pass, `ssh` has settled on the host's name.
                let is_too_late = self.is_final && directive.is("hostname");
                let is_known = self
                    .directives
                    .iter()
                    .any(|known| known.place == directive.place);
                if !is_too_late && !is_known {
                    self.directives.push(directive.clone());
                }
            }
            if applies {
                for file in included {
                    self.add_file(file)?;
                }
            }
        }
        Ok(())
    }

    /// Returns whether all criteria of a `Match` line hold.
    fn match_holds(&mut self, block: &Directive) -> Result<bool> {
        let mut words = block.words.iter().map(String::as_str);
        let mut all = true;
        while let Some(word) = words.next() {
            let (name, given) = match word.split_once('=') {
                Some((name, value)) => (name, Some(value)),
                None => (word, None),
            };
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
                // An unsupported criterion does not matter once an earlier one has failed.
                _ if !all => {
                    argument()?;
                    false
                }
                _ => bail!(
                    "{block}: `{criterion}` is not supported; name a file without it as `ssh.config`"
                ),
            };
            let is_negated = name.starts_with('!');
            all &= holds != is_negated;
        }
        Ok(all)
    }

    pub fn all(&self, keyword: &str) -> impl Iterator<Item = &Directive> {
        self.directives
            .iter()
            .filter(move |directive| directive.is(keyword))
    }

    /// Returns the first directive with one of these keywords. In OpenSSH, the first one wins.
    pub fn first(&self, keywords: &[&str]) -> Option<&Directive> {
        self.directives
            .iter()
            .find(|directive| keywords.iter().any(|keyword| directive.is(keyword)))
    }

    /// Returns the host's real name: its `HostName` with `%h` filled in, or else its alias.
    pub fn host(&self) -> String {
        let alias = &self.login.host;
        let Some(name) = self.first(&["hostname"]) else {
            return alias.to_lowercase();
        };
        let parts = name.value().split("%%");
        let filled: Vec<String> = parts.map(|part| part.replace("%h", alias)).collect();
        filled.join("%").to_lowercase()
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

    /// Expands tokens such as `%h` in an argument of `directive`.
    pub fn expand(&self, text: &str, directive: &Directive) -> Result<String> {
        let mut expanded = String::new();
        let mut letters = text.chars();
        while let Some(letter) = letters.next() {
            if letter != '%' {
                expanded.push(letter);
                continue;
            }
            expanded += &match letters.next() {
                Some('%') => "%".into(),
                Some('d') => env::home_dir().unwrap_or_default().display().to_string(),
                Some('h') => self.host(),
                Some('i') => getuid().to_string(),
                Some('k') => self
                    .first(&["hostkeyalias"])
                    .map_or(&*self.login.host, Directive::value)
                    .into(),
                Some('L') => local_host().split('.').next().unwrap_or_default().into(),
                Some('l') => local_host(),
                Some('n') => self.login.host.clone(),
                Some('p') => self.port()?.to_string(),
                Some('r') => self.user(),
                Some('u') => local_user(),
                other => {
                    bail!(
                        "{directive}: `%{}` is not supported; write it out",
                        other.unwrap_or(' ')
                    )
                }
            };
        }
        Ok(expanded)
    }

    /// Expands a path, which may have `~/` and `${VARIABLE}` as well as tokens.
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

    /// Returns a command that runs `script` in the user's shell. This is safe because the user and
    /// host names of a testbed file cannot contain shell syntax.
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
