//! What a member with a program of its own can send. Each commit goes straight to one victim.

use pomodb::replication::{self, History};
use pomodb::{DeviceId, Replica, Role, Space};
use pomodb_core::model::{Change, Commit, Fact, Header, payload};

#[derive(PartialEq)]
enum Trick {
    /// Names the other device as the author.
    Impersonate,
    /// Revokes the other device, with or without the right to.
    Revoke,
    /// Makes the other device an admin for one victim, and the cheat for the other.
    Promote,
    /// Signs a damaged payload.
    Garble,
    /// Tells each victim another value, on the same parent.
    Fork,
}

/// The commits for two victims, or `None` if the cheat has no key. Either may be refused, and
/// honest replicas must agree all the same.
pub fn commits(
    cheat: &Replica,
    space: &Space,
    other: DeviceId,
    random: &mut fastrand::Rng,
) -> Option<[Vec<u8>; 2]> {
    let id = replication::space_id(space);
    let history = History::of(space).unwrap();
    let signer = replication::device_key(cheat);
    let keys: Vec<_> = history
        .roster()
        .wraps_for(cheat.device())
        .filter_map(|(_, wrap)| wrap.open(signer))
        .collect();
    let key = random.choice(&keys)?;
    // Backdated, as often as not to before a revocation.
    let parent = history
        .node(
            random
                .u64(..history.commits())
                .max(random.u64(..history.commits())),
        )
        .unwrap()
        .digest;
    let mut header = Header {
        parents: vec![parent],
        author: cheat.device(),
        time: random.i64(..),
    };
    let trick = match random.u8(..6) {
        0 => Trick::Impersonate,
        1 => Trick::Revoke,
        2 => Trick::Promote,
        3 => Trick::Garble,
        _ => Trick::Fork,
    };
    if trick == Trick::Impersonate {
        header.author = other;
    }
    Some([0, 1].map(|branch: i64| {
        let fact = Fact::new(
            format!("e{}", random.u8(..4)).into(),
            "a".into(),
            branch.into(),
            Vec::new(),
        )
        .unwrap();
        let mut payload = payload::encode(&[fact]);
        let changes = |change| Commit::of_changes(Some(id), header.clone(), &[change], signer);
        let commit = match trick {
            Trick::Revoke => changes(Change::Revoke(other)),
            Trick::Promote => changes(Change::Grant {
                device: [other, cheat.device()][branch as usize],
                role: Role::Admin,
            }),
            Trick::Impersonate | Trick::Garble | Trick::Fork => {
                let position = random.usize(..payload.len());
                if trick == Trick::Garble {
                    payload[position] ^= random.u8(1..);
                }
                Commit::of_payload(
                    id,
                    header.clone(),
                    &payload,
                    key,
                    &[branch as u8; 24],
                    signer,
                )
            }
        };
        commit.unwrap().block().to_vec()
    }))
}
