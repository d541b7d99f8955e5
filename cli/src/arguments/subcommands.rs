//! The commands that have commands of their own.

use std::path::PathBuf;

use clap::Subcommand;

use super::Founding;

#[derive(Debug, Subcommand)]
pub enum SpaceCommand {
    /// Found a space, with this device as its admin
    Create {
        /// The space's name on this replica
        name: String,
        #[command(flatten)]
        founding: Founding,
    },
    /// Remove a space from this replica, with any commits that no peer has
    Drop {
        /// The space's name on this replica
        name: String,
    },
    /// List the spaces, their IDs, and this device's role in each
    List,
}

#[derive(Debug, Subcommand)]
pub enum RulesCommand {
    /// Check a file of rules and store it
    Put {
        /// What programs write after #use
        name: String,
        /// The rules, or - for standard input
        file: PathBuf,
    },
    /// Print a stored module
    Get {
        /// The module's name
        name: String,
    },
    /// List the stored modules
    List,
    /// Remove a stored module
    Remove {
        /// The module's name
        name: String,
    },
}

#[derive(Debug, Subcommand)]
pub enum PeerCommand {
    /// Remember an address for the daemon to keep in step with; one that is running dials it at
    /// once
    Add {
        /// What `pomo serve` prints on the peer
        #[arg(value_name = "ADDR")]
        address: String,
    },
    /// Forget an address, or a device and all its addresses; it stays a member
    Remove {
        /// As `pomo peer list` or `pomo status` shows it
        #[arg(value_name = "ADDR|DEVICE")]
        peer: String,
    },
    /// List the remembered addresses
    List,
}

#[derive(Debug, Subcommand)]
pub enum BundleCommand {
    /// Write the space's commits as a CARv1 file
    Create {
        /// The file, or - for standard output
        file: PathBuf,
        /// Leave out these commits and their past, such as the other device's `pomo heads`
        #[arg(long, value_name = "COMMITS", value_delimiter = ',')]
        since: Vec<String>,
    },
    /// Store a bundle's commits, all or none; a new space gets the name given by --space
    Apply {
        /// The file, or - for standard input
        file: PathBuf,
    },
}
