//! What a repair loses, in sentences that hold both before it is made and after.
//!
//! A loss leaves the replica *poorer* if a fact that counted or a member's role is gone, or may be.
//! That needs consent. Lost signatures, void commits, names and notes are only reported.

use pomodb_core::model::Role;
use pomodb_core::{Error, ErrorKind};

use super::old_space::OldSpace;
use super::rewrite::RoleDifference;

/// What has become of a space's commits.
#[derive(Default)]
pub struct SpaceLoss {
    pub kept: u64,
    /// Lost commits that counted and of which all is known, and how many were committed again.
    pub readable: u64,
    pub rewritten: u64,
    /// Lost commits that did not count.
    pub void: u64,
    pub members: Vec<RoleDifference>,
    /// The new space that has its facts instead, and how many of those it lacks itself.
    pub copy: Option<(String, u64)>,
}

#[derive(Default)]
pub struct Losses {
    sentences: Vec<String>,
    is_poorer: bool,
}

impl Losses {
    pub fn is_empty(&self) -> bool {
        self.sentences.is_empty()
    }

    pub fn is_poorer(&self) -> bool {
        self.is_poorer
    }

    pub fn sentences(&self) -> impl Iterator<Item = &str> {
        self.sentences.iter().map(String::as_str)
    }

    pub fn refusal(&self) -> Error {
        ErrorKind::Corrupt.error(format!(
            "not all of the replica can be saved, so it has been left as it is:\n  {}\n\
             restore a backup, or accept that with `--accept-loss` (in a program, the option \
             `accept_loss`); a sync then brings back what peers have",
            self.sentences.join("\n  ")
        ))
    }

    pub fn note(&mut self, sentence: String) {
        self.sentences.push(sentence);
    }

    fn poorer(&mut self, sentence: String) {
        self.is_poorer = true;
        self.note(sentence);
    }

    pub fn latest_commits(&mut self, count: u64) {
        self.poorer(format!(
            "nothing is left of {}, the last that some space got; a revocation may be among \
             them, so sync before writing",
            commits(count)
        ));
    }

    pub fn unknown_end(&mut self) {
        let sentence = "the record of where the log ends is gone, so the latest commits may be \
                        too; a revocation may be among them, so sync before writing";
        self.poorer(sentence.to_owned());
    }

    pub fn notes(&mut self) {
        let sentence = "addresses of peers and open invitations may be lost, so add or make them \
                        again; so may word that this device is revoked, which a sync brings back";
        self.note(sentence.to_owned());
    }

    pub fn space(&mut self, old: &OldSpace<'_>, loss: &SpaceLoss) {
        let space = format!("space {:?}", old.name);
        if !old.has_own_name {
            self.note(format!(
                "{space}: the name that it had is lost, and this one made up"
            ));
        }
        if !old.is_certain {
            self.poorer(format!(
                "{space}: it is kept, though it may be one that had been dropped"
            ));
        }
        let lost = old.commits - loss.kept;
        if lost == 0 {
            return;
        }
        self.note(format!(
            "{space} loses {lost} of its {}: {} beyond mending, and any that build on those",
            commits(old.commits),
            old.commits - old.found.len() as u64
        ));
        if loss.rewritten > 0 {
            self.note(format!(
                "{space} keeps all the facts of {} of them, in new commits by this device",
                loss.rewritten
            ));
        }
        if loss.void > 0 {
            self.note(format!(
                "{space}: the lost commits include {} that did not count",
                loss.void
            ));
        }
        let unreadable = lost.saturating_sub(loss.readable + loss.void);
        if unreadable > 0 {
            self.poorer(format!(
                "{space} loses facts of {}, which this device cannot read in full",
                commits(unreadable)
            ));
        }
        self.whereabouts(&space, old, loss);
    }

    /// Where the space's facts and members are, if not in it.
    fn whereabouts(&mut self, space: &str, old: &OldSpace<'_>, loss: &SpaceLoss) {
        match &loss.copy {
            Some((name, _)) if *name == old.name => {
                return self.poorer(format!(
                    "{space} loses its first commit, so a new space with another ID takes its \
                     name and its facts"
                ));
            }
            Some((name, facts)) => self.poorer(format!(
                "{space} lacks {facts} facts that this device cannot commit there again; \
                 a new space, {name:?}, gets a copy of all its facts"
            )),
            None => {}
        }
        if loss.kept == 0 {
            let id = old.id.map(|id| format!(" by its ID, {}", id.cid()));
            return self.poorer(format!(
                "{space} loses its first commit, and is gone until `pomo join` fetches it again{}",
                id.unwrap_or_default()
            ));
        }
        for role in &loss.members {
            self.poorer(format!(
                "{space}: device {} was {}, and is {} until a sync",
                role.device,
                role_name(role.before),
                role_name(role.now)
            ));
        }
    }
}

fn commits(count: u64) -> String {
    match count {
        1 => "1 commit".to_owned(),
        _ => format!("{count} commits"),
    }
}

fn role_name(role: Option<Role>) -> &'static str {
    role.map_or("no member", Role::as_str)
}
