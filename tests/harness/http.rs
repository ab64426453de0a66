//! Just enough of an HTTP client for servers on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};

use serde_json::Value;

use super::WAIT_LIMIT;

pub(crate) struct Response {
    pub(crate) status: u16,
    /// In lower case.
    pub(crate) head: String,
    pub(crate) body: String,
}

impl Response {
    #[track_caller]
    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("not JSON: {}", self.body))
    }
}

/// `line` is a method and a path. A body goes as JSON, unless a header says otherwise.
pub(crate) fn request(address: SocketAddr, line: &str, headers: &[&str], body: &str) -> Response {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(WAIT_LIMIT)).unwrap();
    let mut headers: String = headers.iter().map(|header| format!("{header}\r\n")).collect();
    if !headers.contains("Content-Type") {
        headers += "Content-Type: application/json\r\n";
    }
    if !headers.contains("Host:") {
        headers += &format!("Host: {address}\r\n");
    }
    let text = format!("{line} HTTP/1.1\r\n{headers}Content-Length: {}\r\n\r\n{body}", body.len());
    stream.write_all(text.as_bytes()).unwrap();

    let mut reader = BufReader::new(stream);
    let lines = reader.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty());
    let head = lines.collect::<Vec<_>>().join("\n").to_lowercase();
    let length = head.lines().find_map(|line| line.strip_prefix("content-length:")?.trim().parse().ok());
    let mut body = String::new();
    reader.take(length.unwrap_or(u64::MAX)).read_to_string(&mut body).unwrap();
    Response { status: head.split(' ').nth(1).unwrap().parse().unwrap(), head, body }
}
