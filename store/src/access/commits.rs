//! Signing commits, of membership or of facts, and appending them to a batch.

use pomodb_core::model::{Change, Commit, Digest, Fact};
use pomodb_core::{Result, limits};

use super::actor::Actor;
use super::keys::key_to_write_with;
use crate::database::Batch;

/// Appends a commit of `changes` by an actor who has the role that they need.
pub(super) fn append_changes(
    batch: &mut Batch,
    space: u64,
    actor: Actor<'_>,
    changes: &[Change],
) -> Result<()> {
    let state = batch.state.space(space)?;
    let mut header = actor.header(batch, space, &[])?;
    if Change::any_revokes(changes) {
        // A revocation voids the device's commits that it does not descend from. So it names every
        // head, even where an ordinary commit would leave some out.
        header.parents = state.heads.iter().map(|head| head.digest).collect();
        header.parents.sort_unstable();
    }
    let signer = actor.signing_key(batch);
    let commit = Commit::of_changes(Some(state.label.id), header, changes, signer)?;
    actor.append(batch, space, commit, Vec::new())
}

/// Who makes some commits of facts, and when they say that was.
#[derive(Clone, Copy)]
pub struct Authorship<'a> {
    pub actor: Actor<'a>,
    /// Now, unless it is given.
    pub time: Option<i64>,
}

impl Authorship<'_> {
    pub const HERE_AND_NOW: Authorship<'static> = Authorship {
        actor: Actor::ThisDevice,
        time: None,
    };
}

/// Makes as few commits of `facts` as hold them, and returns the last.
pub fn append_facts(
    batch: &mut Batch,
    space: u64,
    authorship: Authorship<'_>,
    facts: Vec<Fact>,
) -> Result<Digest> {
    let mut rest = facts.into_iter();
    loop {
        let count = fitting_in_a_commit(rest.as_slice());
        if count == rest.len() {
            return append_commit(batch, space, authorship, rest.collect());
        }
        append_commit(
            batch,
            space,
            authorship,
            rest.by_ref().take(count).collect(),
        )?;
    }
}

/// How many of the first facts go into one commit. A peer may see that before the next, so if it
/// can, it ends between two entities.
fn fitting_in_a_commit(facts: &[Fact]) -> usize {
    let mut bytes = 0;
    let Some(most) = facts.iter().position(|fact| {
        bytes += fact.encoded_bytes();
        bytes > limits::COMMIT_FACT_BYTES
    }) else {
        return facts.len();
    };
    let is_other = |fact: &Fact| fact.entity() != facts[most].entity();
    match facts[..most].iter().rposition(is_other) {
        Some(last) => last + 1,
        // A single fact that is too large is left for the commit to refuse.
        None => most.max(1),
    }
}

fn append_commit(
    batch: &mut Batch,
    space: u64,
    authorship: Authorship<'_>,
    facts: Vec<Fact>,
) -> Result<Digest> {
    let actor = authorship.actor;
    // Finding a key may append membership commits, so the parents are chosen after that.
    let key = key_to_write_with(batch, space, actor)?;
    let id = batch.state.space(space)?.label.id;
    let mut header = actor.header(batch, space, &facts)?;
    if let Some(time) = authorship.time {
        // An epoch that began with this commit would take on its time.
        batch.begin_epoch_now();
        header.time = time;
    }
    let nonce = batch.shared.host.random()?;
    let commit = Commit::of_facts(id, header, &facts, &key, &nonce, actor.signing_key(batch))?;
    let digest = commit.digest();
    actor.append(batch, space, commit, facts)?;
    Ok(digest)
}
