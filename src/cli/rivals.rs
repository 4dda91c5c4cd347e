//! A flag beats any variable: not only its own, which clap sees to, but also those that ask for its opposite.

use anyhow::{Result, bail};
use clap::parser::ValueSource;
use clap::{ArgMatches, Command};

/// Pairs of settings that rule each other out.
const RIVALS: [[&str; 2]; 4] =
    [["data_dir", "database_url"], ["allow_anonymous", "require_tokens"], ["map", "name"], ["map", "symmetry"]];

/// Whether the subcommand's argument was typed on the command line.
pub fn is_typed(matches: &ArgMatches, id: &str) -> bool {
    matches.subcommand().is_some_and(|(_, matches)| {
        matches.try_contains_id(id).is_ok() && matches.value_source(id) == Some(ValueSource::CommandLine)
    })
}

/// Reads the process's arguments, without the variables that they overrule.
pub fn matches(command: Command) -> Result<ArgMatches> {
    let flags = without_variables(command.clone(), &|_| true).ignore_errors(true).try_get_matches().unwrap_or_default();
    let mut overruled = vec![];
    for pair in RIVALS {
        match pair.map(|id| is_typed(&flags, id)) {
            [true, false] => overruled.push(pair[1]),
            [false, true] => overruled.push(pair[0]),
            _ => {}
        }
    }
    let matches = without_variables(command, &|id| overruled.contains(&id)).get_matches();
    if is_typed(&matches, "data_dir") && is_typed(&matches, "database_url") {
        bail!("--data-dir and --database-url name two databases; give one of them");
    }
    Ok(matches)
}

fn without_variables(command: Command, is_meant: &dyn Fn(&str) -> bool) -> Command {
    command.mut_subcommands(|subcommand| {
        subcommand.mut_args(|argument| if is_meant(argument.get_id().as_str()) { argument.env(None) } else { argument })
    })
}
