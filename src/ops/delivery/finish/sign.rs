//! Signs a run's new commits on the host, for a user who signs theirs. The key never enters a
//! sandbox.

use crate::adapters::git::Oid;
use crate::error::{Kind, Result};
use crate::model::event::EventKind;
use crate::ops::delivery::session::DeliverySession;
use crate::ops::delivery::sync::{Move, Synced};
use crate::sys::failpoint;

/// Replaces the commits that only this machine has with signed ones, on the branch and in `synced`.
pub(super) fn sign(session: &mut DeliverySession<'_>, synced: &mut Synced) -> Result<()> {
    if !session.repo.signs_commits()? {
        return Ok(());
    }

    let mut settled = vec![synced.onto.tip.clone()];
    settled.extend(synced.pushed.clone());
    settled.extend(
        session
            .run
            .delivery
            .theirs
            .as_deref()
            .map(Oid::parse)
            .transpose()?,
    );
    settled.extend(
        session
            .repo
            .tip(&format!("refs/heads/{}", synced.onto.base.branch))?,
    );

    let signed = match session.repo.signed(&synced.tip, &settled) {
        Err(error) if error.kind() != Kind::Cancelled => {
            // No agent can unlock a key.
            let why = "its commits could not be signed";
            session.record(EventKind::NeedsPerson, why, |delivery| {
                delivery.needs_person = Some(why.into())
            })?;
            return Err(error.with_kind(Kind::Failure));
        }
        signed => signed?,
    };
    if signed != synced.tip {
        synced.tip =
            session.move_branch(Move::Reset, "the signed commits", &signed, &synced.tip)?;
    }
    failpoint::reach("finish-signed");
    Ok(())
}
