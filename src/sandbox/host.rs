//! The imports from `aileron_host`. They decide nothing: each request goes to the broker.

use super::guest::{Guest, Handler, Memory, broker_gone};
use super::wire::{self, Limit, MAX_MESSAGE, Stop};

pub fn handler(name: &str) -> Option<Handler> {
    Some(match name {
        "log" => log,
        "http_request" => http_request,
        "http_response_status" => |guest, _, _| Ok(guest.response.as_ref().map_or(-1, |r| r.0)),
        "http_response_size" => {
            |guest, _, _| Ok(guest.response.as_ref().map_or(-1, |(_, body)| body.len() as i32))
        }
        "http_response_read" => http_response_read,
        _ => return None,
    })
}

fn log(guest: &mut Guest, mut memory: Memory, args: &[u64]) -> Result<i32, Stop> {
    let level: Vec<u8> = memory.slice(args[0], args[1])?.iter().take(32).copied().collect();
    guest.log(&[&level, b": ", memory.slice(args[2], args[3])?, b"\n"]).map(|()| 0)
}

fn http_request(guest: &mut Guest, mut memory: Memory, args: &[u64]) -> Result<i32, Stop> {
    let request = memory.slice(args[0], args[1])?;
    if request.len() > MAX_MESSAGE {
        return Err(Stop::Limit(Limit::Request));
    }
    guest.response = None;
    wire::send(&*guest.broker, wire::REQUEST, &[request]).map_err(broker_gone)?;
    let (_, reply) = wire::receive(&*guest.broker, usize::MAX).map_err(broker_gone)?;
    let Some((status, body)) = reply.split_first_chunk() else { return Ok(-1) };
    let status = i32::from_le_bytes(*status);
    guest.response = (status >= 0).then(|| (status, body.to_vec()));
    Ok(status.min(0))
}

fn http_response_read(guest: &mut Guest, mut memory: Memory, args: &[u64]) -> Result<i32, Stop> {
    let place = memory.slice(args[0], args[1])?;
    let Some((_, body)) = &guest.response else { return Ok(-1) };
    let length = body.len().min(place.len());
    place[..length].copy_from_slice(&body[..length]);
    Ok(length as i32)
}
