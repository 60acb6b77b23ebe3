//! Encodes refusals as gRPC statuses. A batch that fails has the code `UNKNOWN`, and its details
//! have a result for each item.

use netlr_control::{ControlError, Refusal};
use prost::Message;
use tonic::{Code, Status};

use crate::proto::{Any, ItemStatus, RpcStatus};

const CODES: [(Refusal, Code); 5] = [
    (Refusal::Invalid, Code::InvalidArgument),
    (Refusal::NotFound, Code::NotFound),
    (Refusal::Exists, Code::AlreadyExists),
    (Refusal::Full, Code::ResourceExhausted),
    (Refusal::Unsupported, Code::Unimplemented),
];

/// Returns the status of a batch, given the result of each of its items.
pub fn of_batch(results: &[Result<(), ControlError>]) -> Result<(), Status> {
    let Some(first) = results.iter().find_map(|result| result.as_ref().err()) else {
        return Ok(());
    };
    let detail = |result: &Result<(), ControlError>| {
        let outcome = match result {
            Ok(()) => ItemStatus::default(),
            Err(error) => {
                let known = CODES.iter().find(|(kind, _)| *kind == error.kind);
                let code = known.map_or(Code::Unknown, |(_, code)| *code);
                ItemStatus {
                    code: code as i32,
                    message: error.to_string(),
                }
            }
        };
        Any {
            kind: "type.googleapis.com/bfrt_proto.Error".into(),
            value: outcome.encode_to_vec(),
        }
    };
    // Details travel in a header, whose size clients limit, so the successes at the end are left
    // out.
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

/// Returns the first refused item's index in its batch, the kind of refusal, and the message.
pub fn first_refusal(status: &Status) -> Option<(usize, Refusal, String)> {
    let details = RpcStatus::decode(status.details()).ok()?.details;
    details.iter().enumerate().find_map(|(place, detail)| {
        let outcome = ItemStatus::decode(&detail.value[..])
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
