//! The two ways into a space: a ticket, or a grant and an address.

use pomodb::{Cid, ErrorKind, Result};

use crate::Ticket;

/// What lets this device join a space, for [`Node::accept`](crate::Node::accept).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Invitation {
    /// A ticket, which names the space and where its maker is.
    Ticket(Ticket),
    /// An admin has [granted](pomodb::Space::grant) this device a role.
    Grant {
        /// The space's ID.
        space: Cid,
        /// Where to reach a member that has seen the grant.
        address: String,
    },
}

impl Invitation {
    /// Reads what a person has been given: a ticket alone, or a space's ID with an address.
    pub fn parse(ticket_or_id: &str, address: Option<&str>) -> Result<Invitation> {
        let space = ticket_or_id.trim().parse::<Cid>();
        match address {
            Some(address) => Ok(Invitation::Grant {
                space: space?,
                address: address.to_owned(),
            }),
            None if space.is_ok() => Err(ErrorKind::Ticket
                .error("this is a space's ID; give an address after it, or join with a ticket")),
            None => Ok(Invitation::Ticket(ticket_or_id.parse()?)),
        }
    }
}
