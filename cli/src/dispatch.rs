//! Which function runs each command. One that is a single call of the library is run right here.

use clap::CommandFactory;
use pomodb::Result;

use crate::arguments::{Arguments, Command, Element};
use crate::commands::{
    car, check, export, graph, inspect, invite, members, network, peers, query, read, replica,
    rules, voided, watch, write,
};
use crate::context::Context;
use crate::input::value;
use crate::{daemon, import, shell};

pub fn run(context: &mut Context, command: Command) -> Result<()> {
    match command {
        Command::Init { empty, founding } => replica::init(context, empty, &founding),
        Command::Id => replica::id(context),
        Command::Space(command) => replica::space(context, command),
        Command::Grant(grant) => members::grant(context, &grant),
        Command::Revoke(change) => members::revoke(context, &change),
        Command::Invite(options) => invite::invite(context, &options),
        Command::Members { recovery_key } => members::list(context, recovery_key.as_deref()),
        Command::Name { name } => members::name(context, name.as_deref()),

        Command::Set { slot, value } => context
            .space()?
            .transact(|tx| tx.set(slot.entity, slot.attribute, value::parse(&value)?)),
        Command::Unset(slot) => context
            .space()?
            .transact(|tx| tx.unset(slot.entity, slot.attribute)),
        Command::Delete { entity } => context.space()?.transact(|tx| tx.delete(entity)),
        Command::Add(Element { slot, value }) => context
            .space()?
            .transact(|tx| tx.add(slot.entity, slot.attribute, value::parse(&value)?)),
        Command::Remove(Element { slot, value }) => context
            .space()?
            .transact(|tx| tx.remove(slot.entity, slot.attribute, value::parse(&value)?)),
        Command::Incr { slot, amount } => context
            .space()?
            .transact(|tx| tx.increment(slot.entity, slot.attribute, amount)),
        Command::Splice {
            slot,
            position,
            delete,
            text,
        } => context
            .space()?
            .transact(|tx| tx.splice(slot.entity, slot.attribute, position, delete, &text)),
        Command::Put {
            entity,
            file,
            item_keys,
        } => write::put(context, &entity, &file, item_keys),
        Command::Apply {
            file,
            dry_run: false,
        } => write::apply(context, &file),
        Command::Apply {
            file,
            dry_run: true,
        } => write::dry_run(context, &file),
        Command::Import(options) if options.car || import::has_extension(&options, &["car"]) => {
            car::import(context, &options.file)
        }
        Command::Import(options) => import::run(context, &options),

        Command::Get {
            entity,
            attribute,
            moment,
        } => read::get(context, &entity, attribute, &moment),
        Command::Refs { entity, moment } => read::references(context, &entity, &moment),
        Command::History(slot) => read::history(context, &slot),
        Command::Export {
            car: Some(file),
            moment,
            ..
        } => car::export(context, &file, &moment),
        Command::Export {
            prefix,
            moment,
            car: None,
        } => export::run(context, &prefix, &moment),
        Command::Query(options) => query::query(context, &options)
            .map_err(|error| query::suggest_language(&options.question, error)),
        Command::Watch(question) => watch::watch(context, &question)
            .map_err(|error| query::suggest_language(&question, error)),
        #[cfg(feature = "sql")]
        Command::Sql(script) => query::execute(context, &script).map(drop),
        Command::Shell => shell::run(context),
        Command::Graph(options) => graph::draw(context, &options),
        Command::Rules(command) => rules::run(context, command),

        Command::Heads => inspect::heads(context),
        Command::Log => inspect::log(context),
        Command::Stats => inspect::stats(context),
        Command::Voided(options) => voided::run(context, &options),
        Command::Check {
            repair,
            accept_loss,
        } => check::check(context, repair, accept_loss),
        Command::Compact => inspect::compact(context),

        Command::Serve(flags) => daemon::serve(context, flags),
        Command::Status => peers::status(context),
        Command::Peer(command) => peers::run(context, command),
        Command::Join {
            ticket,
            address,
            standstill,
        } => network::join(context, &ticket, address.as_deref(), standstill),
        Command::Bundle(command) => car::bundle(context, command),
        Command::Sync {
            address,
            only,
            standstill,
        } => network::sync(context, &address, &only, standstill),

        Command::Completions { shell } => completions(context, shell),
    }
}

fn completions(context: &mut Context, shell: clap_complete::Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "pomo", &mut script);
    context
        .out
        .line(String::from_utf8_lossy(&script).trim_end())
}
