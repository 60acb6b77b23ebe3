//! Refusals on the wire. A batch that fails is `UNKNOWN`, with an outcome for each item in its details.

use netlr_control::{ControlError, Refusal};
use prost::Message;
use tonic::{Code, Status};

use crate::proto::{Any, Outcome, RpcStatus};

const CODES: [(Refusal, Code); 5] = [
    (Refusal::Invalid, Code::InvalidArgument),
    (Refusal::NotFound, Code::NotFound),
    (Refusal::Exists, Code::AlreadyExists),
    (Refusal::Full, Code::ResourceExhausted),
    (Refusal::Unsupported, Code::Unimplemented),
];

pub fn of_batch(results: &[Result<(), ControlError>]) -> Result<(), Status> {
    let Some(first) = results.iter().find_map(|result| result.as_ref().err()) else {
        return Ok(());
    };
    let detail = |result: &Result<(), ControlError>| {
        let outcome = result
            .as_ref()
            .err()
            .map_or_else(Outcome::default, |error| Outcome {
                code: CODES
                    .iter()
                    .find(|(kind, _)| *kind == error.kind)
                    .map_or(Code::Unknown, |(_, code)| *code) as i32,
                message: error.to_string(),
            });
        Any {
            kind: "type.googleapis.com/bfrt_proto.Error".into(),
            value: outcome.encode_to_vec(),
        }
    };
    // Details travel in a header, whose size clients limit, so the successes at the end are left out.
    let end = results.iter().rposition(Result::is_err).unwrap_or_default();
    let status = RpcStatus {
        code: Code::Unknown as i32,
        message: first.to_string(),
        details: results[..=end].iter().map(detail).collect(),
    };
    Err(Status::with_details(
        Code::Unknown,
        first.to_string(),
        status.encode_to_vec().into(),
    ))
}

/// The place in its batch of the first item that was refused, with how and why.
pub fn first_refusal(status: &Status) -> Option<(usize, Refusal, String)> {
    let details = RpcStatus::decode(status.details()).ok()?.details;
    details.iter().enumerate().find_map(|(place, detail)| {
        let outcome = Outcome::decode(&detail.value[..])
            .ok()
            .filter(|outcome| outcome.code != 0)?;
        let kind = CODES.iter().find(|(_, code)| *code as i32 == outcome.code);
        Some((
            place,
            kind.map_or(Refusal::Invalid, |(kind, _)| *kind),
            outcome.message,
        ))
    })
}
