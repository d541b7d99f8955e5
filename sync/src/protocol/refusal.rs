//! Turning away a device that is no longer a member, and telling it why.
//!
//! Only a device whose proof holds gets a [`Notice`], so a stranger still learns nothing. A peer of
//! the first release would end the session over a message that it does not know. So a device asks
//! for a notice by giving its proof's first commit twice, which such a peer takes for a longer
//! chain, since the founder makes itself an admin.
//!
//! A revoked device offers nothing to a member that joined after its last sync, such as a new hub.
//! So a responder offers that space itself, with no heads. It is asked for its proof, and gives the
//! notice instead, which a peer of the first release declines as a proof that does not hold.

use pomodb::replication::{self, History};
use pomodb_core::Result;
use pomodb_core::model::{Commit, DeviceId, Digest, Notice, Roster};
use serde_bytes::ByteBuf;

use super::context::Context;
use super::errors::violation;
use super::message::Message;

/// A bound on the signatures that a peer can have checked.
const MOST_CHAIN_COMMITS: usize = 256;
/// A longer notice is not sent, since it may not fit a message to a stranger. One revocation in a
/// space of 5,000 readers takes about this much.
const MOST_NOTICE_BYTES: usize = 1_000_000;

/// A chain of commits, at least one, whose signatures show a grant to the peer.
#[derive(Debug)]
pub struct Proof(pub Vec<Commit>);

impl Proof {
    /// This device's own, as blocks. There are none if its roster does not make it a member.
    pub fn own_blocks(history: &History, device: DeviceId) -> Result<Vec<ByteBuf>> {
        let chain = history.roster().proof(device);
        blocks(history, chain.first().into_iter().chain(&chain).copied())
    }

    /// `None` unless it holds. If it is a notice instead, the replica keeps that.
    pub fn check(context: &Context, space: Digest, blocks: Vec<ByteBuf>) -> Result<Option<Proof>> {
        let Some(chain) = decode(blocks) else {
            return Ok(None);
        };
        if Roster::check_proof(space, &chain, context.peer) {
            return Ok(Some(Proof(chain)));
        }
        if let Some(notice) = Notice::check(space, chain) {
            replication::receive_notice(&context.local.replica, space, notice)?;
        }
        Ok(None)
    }

    fn asks_for_notice(&self) -> bool {
        matches!(&self.0[..], [first, second, ..] if first == second)
    }

    /// Tells the peer that its proof does not make it a member of the space with this `name`.
    pub fn refuse(&self, context: &mut Context, name: &str, history: &History) -> Result<()> {
        let space = self.0[0].digest();
        let answer = match notice_for_peer(context, name, history, Some(&self.0))? {
            Some(notice) if self.asks_for_notice() => Message::Notice(space, notice),
            _ => Message::Decline(space),
        };
        context.send(answer);
        Ok(())
    }
}

/// The blocks of a notice, if a revocation has put the peer out of the space with this `name`.
pub fn notice_for_peer(
    context: &mut Context,
    name: &str,
    history: &History,
    proof: Option<&[Commit]>,
) -> Result<Option<Vec<ByteBuf>>> {
    let Some((exclusion, commits)) = history.roster().notice_for(context.peer, proof) else {
        return Ok(None);
    };
    context.turned_away = Some((name.to_owned(), exclusion));
    let notice = blocks(history, commits.into_iter())?;
    let bytes: usize = notice.iter().map(|block| block.len()).sum();
    Ok((bytes <= MOST_NOTICE_BYTES).then_some(notice))
}

/// Checks a notice, and has the replica keep it.
pub fn take_notice(context: &Context, space: Digest, blocks: Vec<ByteBuf>) -> Result<()> {
    let Some(notice) = decode(blocks).and_then(|chain| Notice::check(space, chain)) else {
        return Err(violation("its notice of a revocation is not an admin's"));
    };
    replication::receive_notice(&context.local.replica, space, notice)
}

fn blocks(history: &History, commits: impl Iterator<Item = u64>) -> Result<Vec<ByteBuf>> {
    let block = |number| Ok(history.block(number)?.1.into());
    commits.map(block).collect()
}

fn decode(blocks: Vec<ByteBuf>) -> Option<Vec<Commit>> {
    let blocks = blocks.into_iter().take(MOST_CHAIN_COMMITS);
    blocks
        .map(|block| Commit::decode(block.into_vec()).ok())
        .collect()
}
