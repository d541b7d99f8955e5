//! Taking in a CAR file of facts, as this device's own writes.
//!
//! The facts keep their CIDs and causes, but get new commits and so new times. Time decides between
//! concurrent values of a slot, so another value might win here than where the file was made. An
//! export's root therefore lists the winners, and these are written once more, after all the rest.

use std::collections::HashSet;
use std::io::Read;
use std::sync::Arc;

use pomodb_core::Result;
use pomodb_core::limits::IMPORT_COMMIT_BYTES;
use pomodb_core::model::{Cid, Commit, Digest, Fact, cbor};

use super::car::{self, Block, CarReader};
use super::export::Root;
use crate::database::Shared;
use crate::write::transaction::Transaction;

/// A block that is an array of links.
struct Page {
    cid: Cid,
    links: Vec<Digest>,
}

/// Writes the facts of a file to a space, all or none, and returns how many were new.
pub fn import_facts(shared: &Arc<Shared>, space: u64, reader: impl Read) -> Result<u64> {
    let mut car = CarReader::new(reader)?;
    let mut transaction = Transaction::begin(shared, space)?;
    let mut new_facts = 0;
    // The root comes last, and only it tells which pages list winners. So all are kept until then.
    let mut pages = Vec::new();
    let mut root = None;
    while let Some(Block { digest, bytes }) = car.next_block()? {
        match Fact::decode(&bytes) {
            Ok(fact) => {
                if transaction.adopt(fact, IMPORT_COMMIT_BYTES)? {
                    new_facts += 1;
                }
            }
            Err(_) if let Some(page) = Page::decode(digest, &bytes) => pages.push(page),
            Err(_) if is_commit(&bytes) => {
                return Err(car::malformed(
                    "it holds sealed commits; `pomo bundle apply` reads those",
                ));
            }
            // Another tool's file may have a root of any shape.
            Err(_) if car.roots.contains(&digest.cid()) => root = cbor::decode::<Root>(&bytes).ok(),
            Err(error) => return Err(error.context(format_args!("in the block {digest}"))),
        }
    }
    transaction.split()?;

    // A file that brought nothing new must change nothing, winners included.
    if new_facts > 0
        && let Some(root) = root
    {
        rewrite_winners(&mut transaction, root, pages)?;
    }
    transaction.commit()?;
    Ok(new_facts)
}

fn rewrite_winners(transaction: &mut Transaction<'_>, root: Root, pages: Vec<Page>) -> Result<()> {
    let pages_of_winners: HashSet<Cid> = root.winners.into_iter().collect();
    for page in pages {
        if pages_of_winners.contains(&page.cid) {
            for winner in page.links {
                transaction.write_again(winner, IMPORT_COMMIT_BYTES)?;
            }
        }
    }
    Ok(())
}

impl Page {
    /// Links that cannot be to a fact are left out.
    fn decode(digest: Digest, block: &[u8]) -> Option<Page> {
        let cids: Vec<Cid> = cbor::decode(block).ok()?;
        let links = cids
            .iter()
            .filter_map(|cid| Digest::from_cid(cid.as_bytes()));
        Some(Page {
            cid: digest.cid(),
            links: links.collect(),
        })
    }
}

fn is_commit(block: &[u8]) -> bool {
    Commit::decode(block.to_vec()).is_ok()
}
