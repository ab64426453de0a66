//! A stream to a PulseAudio server, or to PipeWire's service of that name, on a socket and a thread of its own.
//!
//! Most of what a device costs is in waking up. This wakes once a period, where ALSA's plugin has two threads hand
//! each period to and fro. The `pulseaudio` crate gives the messages; its own client costs more than the plugin.

use std::io::{BufReader, BufWriter, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::time::{Duration, SystemTime};
use std::{fs, thread};

use proto::Span;
use pulseaudio::protocol::stream::{BufferAttr, StreamFlags};
use pulseaudio::protocol::{
    self, AuthParams, AuthReply, ChannelMap, Command, CommandReply, CreatePlaybackStreamReply,
    CreateRecordStreamReply, LatencyParams, PlaybackLatency, PlaybackStreamParams, Prop, Props,
    ProtocolError, RecordLatency, RecordStreamParams, SampleFormat, SampleSpec, SetClientNameReply,
    TagStructRead, TagStructReader,
};

/// The server converts to and from its card's own.
pub(super) const CHANNELS: u16 = 2;
/// What every server takes.
pub(super) const RATES: std::ops::RangeInclusive<u32> = 8_000..=192_000;
const FRAME_BYTES: usize = CHANNELS as usize * size_of::<f32>();
/// How long a server may take to answer while a stream is set up.
const ANSWER_LIMIT: Duration = Duration::from_secs(2);
/// The server is asked for its delay once in so many periods.
const LATENCY_PERIODS: usize = 100;
/// Leaves a buffer's size to the server.
const ANY: u32 = u32::MAX;
/// The channel of a message that holds no sound.
const COMMANDS: u32 = u32::MAX;

type Result<T> = std::result::Result<T, ProtocolError>;

/// Runs until it is dropped.
pub(super) struct Stream(UnixStream);

impl Drop for Stream {
    fn drop(&mut self) {
        self.0.shutdown(Shutdown::Both).ok();
    }
}

pub(super) struct Connection {
    reader: BufReader<UnixStream>,
    writer: BufWriter<UnixStream>,
    version: u16,
    rate: u32,
    /// In bytes.
    period: usize,
    /// The latest message's body.
    body: Vec<u8>,
}

/// What a server sends to a stream.
enum Message<Latency> {
    /// It is in the connection's `body`.
    Sound,
    /// It wants so many more bytes.
    Request(usize),
    Underrun,
    Latency(Latency),
    Other,
}

impl Connection {
    /// To the user's own server, for periods of so many frames.
    pub(super) fn open(rate: u32, period: u32) -> Result<Self> {
        let socket = UnixStream::connect(pulseaudio::socket_path_from_env().unwrap_or_default())?;
        socket.set_read_timeout(Some(ANSWER_LIMIT))?;
        let mut connection = Self {
            reader: BufReader::new(socket.try_clone()?),
            writer: BufWriter::new(socket),
            version: protocol::MAX_VERSION,
            rate,
            period: period.max(2) as usize * FRAME_BYTES,
            body: Vec::new(),
        };
        // A server that knows the user by the socket still wants a cookie of the right length.
        let cookie = pulseaudio::cookie_path_from_env().and_then(|path| fs::read(path).ok());
        let cookie = cookie.unwrap_or(vec![0; 256]);
        let auth =
            AuthParams { version: connection.version, supports_shm: false, supports_memfd: false, cookie };
        connection.version =
            connection.ask::<AuthReply>(Command::Auth(auth))?.version.min(connection.version);
        let mut client = Props::new();
        client.set(Prop::ApplicationName, c"turnwise");
        connection.ask::<SetClientNameReply>(Command::SetClientName(client))?;
        Ok(connection)
    }

    /// Calls back with how long ago each fragment began, and its interleaved samples.
    pub(super) fn record(
        mut self,
        mut take: impl FnMut(Span, &mut dyn ExactSizeIterator<Item = f32>) + Send + 'static,
        failed: impl FnOnce() + Send + 'static,
    ) -> Result<Stream> {
        let params = RecordStreamParams {
            sample_spec: self.sample_spec(),
            channel_map: ChannelMap::stereo(),
            buffer_attr: BufferAttr {
                max_length: ANY,
                fragment_size: self.period as u32,
                ..Default::default()
            },
            flags: StreamFlags { adjust_latency: true, ..Default::default() },
            props: stream_properties(),
            ..Default::default()
        };
        let channel = self.ask::<CreateRecordStreamReply>(Command::CreateRecordStream(params))?.channel;
        let (mut bytes, mut latency, mut periods) = (Vec::new(), Span::ZERO, 0);
        self.run(failed, move |server| {
            match server.receive::<RecordLatency>()? {
                Message::Sound => {
                    bytes.extend(&server.body);
                    let whole = bytes.len() - bytes.len() % FRAME_BYTES;
                    let mut samples = bytes[..whole].as_chunks().0.iter().copied().map(f32::from_le_bytes);
                    take(latency + server.length_of(whole as i64), &mut samples);
                    bytes.drain(..whole);
                    server.ask_latency(&mut periods, channel, Command::GetRecordLatency)?;
                }
                Message::Latency(now) => {
                    latency = Span::micros(now.source_usec as i64)
                        + server.length_of(now.write_offset.saturating_sub(now.read_offset));
                }
                _ => {}
            }
            Ok(())
        })
    }

    /// Calls back with how soon each period will be heard, and its interleaved samples to fill.
    pub(super) fn play(
        mut self,
        mut give: impl FnMut(Span, &mut [f32]) + Send + 'static,
        failed: impl FnOnce() + Send + 'static,
    ) -> Result<Stream> {
        let period = self.period as u32;
        let params = PlaybackStreamParams {
            sample_spec: self.sample_spec(),
            channel_map: ChannelMap::stereo(),
            buffer_attr: BufferAttr {
                max_length: ANY,
                target_length: 2 * period,
                pre_buffering: period,
                minimum_request_length: period,
                ..Default::default()
            },
            // Like a card, it then asks for a period at a time.
            flags: StreamFlags { early_requests: true, ..Default::default() },
            props: stream_properties(),
            ..Default::default()
        };
        let stream = self.ask::<CreatePlaybackStreamReply>(Command::CreatePlaybackStream(params))?;
        let (mut samples, mut bytes) = (vec![0.0; self.period / size_of::<f32>()], Vec::new());
        // The server would queue what its card takes at once and two requests more. Half of one is enough, until the
        // queue is seen to run dry.
        let step = self.period / FRAME_BYTES / 2 * FRAME_BYTES;
        let (most, request) =
            (stream.requested_bytes as usize, stream.buffer_attr.minimum_request_length as usize);
        let mut queue = (most.saturating_sub(2 * request).max(self.period) + step).min(most);
        protocol::write_memblock(&mut self.writer, stream.channel, &vec![0; queue], 0)?;
        let (mut owed, mut latency, mut periods) = (0, Span::ZERO, 0);
        self.run(failed, move |server| {
            while owed >= server.period {
                give(latency, &mut samples);
                bytes.clear();
                bytes.extend(samples.iter().flat_map(|sample| sample.to_le_bytes()));
                protocol::write_memblock(&mut server.writer, stream.channel, &bytes, 0)?;
                server.ask_latency(&mut periods, stream.channel, Command::GetPlaybackLatency)?;
                owed -= server.period;
            }
            match server.receive::<PlaybackLatency>()? {
                Message::Request(more) => owed += more,
                Message::Underrun if queue + step <= most => {
                    queue += step;
                    protocol::write_memblock(&mut server.writer, stream.channel, &vec![0; step], 0)?;
                }
                Message::Latency(now) => {
                    // The queue ends with the period that was written before the question.
                    let ahead = now.write_offset.saturating_sub(now.read_offset) - server.period as i64;
                    latency = Span::micros(now.sink_usec as i64) + server.length_of(ahead);
                }
                _ => {}
            }
            Ok(())
        })
    }

    /// Takes step after step on a thread of its own, until one fails or the stream is dropped.
    fn run(
        mut self,
        failed: impl FnOnce() + Send + 'static,
        mut step: impl FnMut(&mut Self) -> Result<()> + Send + 'static,
    ) -> Result<Stream> {
        let stream = Stream(self.reader.get_ref().try_clone()?);
        stream.0.set_read_timeout(None)?;
        thread::Builder::new().name("pulse".into()).spawn(move || {
            while step(&mut self).is_ok() {}
            failed();
        })?;
        Ok(stream)
    }

    fn ask<Reply: CommandReply>(&mut self, command: Command) -> Result<Reply> {
        protocol::write_command_message(&mut self.writer, 0, &command, self.version)?;
        self.writer.flush()?;
        Ok(protocol::read_reply_message(&mut self.reader, self.version)?.1)
    }

    /// Counts a period, and now and then asks for the delay.
    fn ask_latency(
        &mut self,
        periods: &mut usize,
        channel: u32,
        question: fn(LatencyParams) -> Command,
    ) -> Result<()> {
        *periods += 1;
        // Not at once, while the buffers are still filling.
        if *periods % LATENCY_PERIODS == LATENCY_PERIODS / 10 {
            let question = question(LatencyParams { channel, now: SystemTime::now() });
            protocol::write_command_message(&mut self.writer, 0, &question, self.version)?;
        }
        Ok(())
    }

    /// Sends what has been written, and waits for a message.
    fn receive<Latency: TagStructRead>(&mut self) -> Result<Message<Latency>> {
        self.writer.flush()?;
        let header = protocol::read_descriptor(&mut self.reader)?;
        self.body.clear();
        (&mut self.reader).take(header.length.into()).read_to_end(&mut self.body)?;
        if header.channel != COMMANDS {
            return Ok(Message::Sound);
        }
        let mut body = &self.body[..];
        Ok(match Command::read_tag_prefixed(&mut body, self.version) {
            Ok((_, Command::Request(request))) => Message::Request(request.length as usize),
            Ok((_, Command::Underflow(_))) => Message::Underrun,
            Ok((_, Command::Reply)) => {
                Message::Latency(TagStructReader::new(&mut body, self.version).read()?)
            }
            Ok((_, Command::PlaybackStreamKilled(_) | Command::RecordStreamKilled(_))) => {
                return Err(ProtocolError::Invalid("the stream was ended".into()));
            }
            _ => Message::Other,
        })
    }

    fn sample_spec(&self) -> SampleSpec {
        SampleSpec { format: SampleFormat::Float32Le, channels: CHANNELS as u8, sample_rate: self.rate }
    }

    fn length_of(&self, bytes: i64) -> Span {
        Span::from_secs(bytes.max(0) as f64 / FRAME_BYTES as f64 / f64::from(self.rate))
    }
}

fn stream_properties() -> Props {
    let mut properties = Props::new();
    properties.set(Prop::MediaName, c"Call");
    properties
}
