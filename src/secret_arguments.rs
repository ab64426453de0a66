//! Keeps secrets on the command line out of the process list, which every user of the machine can read.
//!
//! A process's environment is its owner's alone. So the program starts itself again, in the same process, with each
//! such argument moved into its variable. A flag holds a secret if `--help` hides the value of its variable.

use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::process::CommandExt;
use std::process::Command;

use clap::ArgMatches;
use clap::parser::ValueSource;

/// Returns only if there is no secret to move, or the program cannot be started again.
pub(crate) fn move_to_environment(cli: &clap::Command, matches: &ArgMatches) {
    let Some((name, matches)) = matches.subcommand() else { return };
    let flags = cli.find_subcommand(name).into_iter().flat_map(clap::Command::get_arguments);
    let (mut words, mut variables) = (Vec::from_iter(env::args_os()), Vec::new());
    for flag in flags.filter(|flag| flag.is_hide_env_values_set()) {
        let id = flag.get_id().as_str();
        if matches.value_source(id) == Some(ValueSource::CommandLine)
            && let (Some(variable), Some(value)) =
                (flag.get_env(), matches.get_raw(id).and_then(Iterator::last))
            && remove(&mut words, flag.get_long(), value).is_some()
        {
            variables.push((variable, value));
        }
    }
    if let (false, Ok(program)) = (variables.is_empty(), env::current_exe()) {
        _ = Command::new(program).arg0(&words[0]).args(&words[1..]).envs(variables).exec();
    }
}

/// Takes `--long=value` or `--long value` out of a command line; or with no `long`, the bare value.
fn remove(words: &mut Vec<OsString>, long: Option<&str>, value: &OsStr) -> Option<()> {
    let forms = match long {
        Some(long) => vec![
            vec![OsString::from_iter([format!("--{long}=").as_ref(), value])],
            vec![format!("--{long}").into(), value.into()],
        ],
        None => vec![vec![value.into()]],
    };
    forms.iter().find_map(|form| {
        let start = words.windows(form.len()).rposition(|found| found == form)?;
        words.drain(start..start + form.len());
        Some(())
    })
}
