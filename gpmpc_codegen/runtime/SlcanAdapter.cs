// A CAN adapter for Renode, which python-can reaches on loopback as slcan:socket://127.0.0.1:PORT.
//
// It hands the controller one frame at a time, each in a slot of time, and keeps emulated time from running
// ahead of real time. While the host answers each beat, emulated time also waits for the answer. So a closed loop does
// not depend on how busy this computer is.
using System;
using System.Collections.Concurrent;
using System.Diagnostics;
using System.IO;
using System.Net;
using System.Net.Sockets;
using System.Reflection;
using System.Text;
using System.Threading;
using Antmicro.Renode.Core;
using Antmicro.Renode.Core.CAN;
using Antmicro.Renode.Peripherals.Timers;

namespace Antmicro.Renode.Peripherals.CAN
{
    public class SlcanAdapter : IPeripheral
    {
        public SlcanAdapter(IMachine machine, ICAN controller, uint beatId, uint beatParts, uint answerId, int slotsPerSecond, int slotsPerPeriod)
        {
            this.controller = controller;
            this.beatId = beatId;
            this.beatParts = beatParts;
            this.answerId = answerId;
            this.slotsPerSecond = slotsPerSecond;
            this.slotsPerPeriod = slotsPerPeriod;
            // The FlexCAN of Renode 1.16.1 flags a frame that it receives, but leaves its interrupt line as it was.
            raiseInterrupt = controller.GetType().Name != "S32K3XX_FlexCAN" ? null
                : controller.GetType().GetMethod("UpdateInterrupts", BindingFlags.Instance | BindingFlags.NonPublic);
            controller.FrameSent += Forward;
            slots = new LimitTimer(machine.ClockSource, (uint)slotsPerSecond, this, "slots", 1, enabled: true, eventEnabled: true);
            slots.LimitReached += UseSlot;
            listener = new TcpListener(IPAddress.Loopback, 0);
            listener.Start();
            new Thread(Serve) { IsBackground = true }.Start();
        }

        public int Port => ((IPEndPoint)listener.LocalEndpoint).Port;

        public void Reset()
        {
            // The bus outlives the ECU's resets.
        }

        private void UseSlot()
        {
            if(isHeld)
            {
                isHeld = false;
                answered.Wait(Patience);
            }
            if(incoming.TryDequeue(out var frame))
            {
                controller.OnFrameReceived(frame);
                raiseInterrupt?.Invoke(controller, null);
            }
            if(slotsUnpaced > 0 && client != null)
            {
                slotsUnpaced--;
            }
            else if(++slotsUsed == slotsPerSecond * Pause / 1000)
            {
                var ahead = Pause - (int)clock.ElapsedMilliseconds;
                if(ahead > 0)
                {
                    Thread.Sleep(ahead);
                }
                slotsUsed = 0;
                clock.Restart();
            }
        }

        private void Forward(CANMessageFrame frame)
        {
            // A beat of several parts has their number in its fourth byte, and ends with the last.
            if(frame.Id == beatId && (beatParts == 1 || frame.Data[3] == beatParts - 1))
            {
                answered.Reset();
                isHeld = Interlocked.Exchange(ref answers, 0) > 0;
                slotsUnpaced = isHeld ? 2 * slotsPerPeriod : 0;
            }
            var kind = !frame.FDFormat ? "t" : frame.BitRateSwitch ? "b" : "d";
            var head = frame.ExtendedFormat ? kind.ToUpperInvariant() + frame.Id.ToString("X8") : kind + frame.Id.ToString("X3");
            var line = head + Array.IndexOf(Lengths, frame.Data.Length).ToString("X") + Convert.ToHexString(frame.Data) + "\r";
            try
            {
                client?.Send(Encoding.ASCII.GetBytes(line));
            }
            catch(Exception error) when(error is SocketException || error is ObjectDisposedException)
            {
                // Nobody listens, as on a bus.
            }
        }

        private void Serve()
        {
            while(true)
            {
                using var socket = listener.AcceptSocket();
                socket.NoDelay = true;
                socket.SendTimeout = 100;
                client = socket;
                try
                {
                    using var reader = new StreamReader(new NetworkStream(socket));
                    Read(reader, socket);
                }
                catch(Exception error) when(error is IOException || error is SocketException || error is FormatException)
                {
                    // The next client may do better.
                }
                client = null;
                answers = 0;
                answered.Set();
            }
        }

        private void Read(StreamReader reader, Socket socket)
        {
            var line = new StringBuilder();
            for(var next = reader.Read(); next >= 0; next = reader.Read())
            {
                if(next != '\r')
                {
                    line.Append((char)next);
                    continue;
                }
                Take(line.ToString());
                line.Clear();
                // TCP_QUICKACK: pyserial's socket sends no further frame until this one is acknowledged.
                socket.SetRawSocketOption(6, 12, BitConverter.GetBytes(1));
            }
        }

        // Other lines set up an adapter, which this one does not need.
        private void Take(string line)
        {
            var digits = line.Length > 0 && char.IsUpper(line[0]) ? 8 : 3;
            if(line.Length < digits + 2 || !"tTdDbB".Contains(line[0]))
            {
                return;
            }
            var kind = char.ToLowerInvariant(line[0]);
            var id = Convert.ToUInt32(line.Substring(1, digits), 16);
            var content = Convert.FromHexString(line.Substring(digits + 2));
            incoming.Enqueue(new CANMessageFrame(id, content, digits == 8, false, kind != 't', kind == 'b'));
            if(id == answerId)
            {
                Interlocked.Increment(ref answers);
                answered.Set();
            }
        }

        private const int Pause = 4; // ms of emulated time, after which it waits for real time
        private const int Patience = 3000; // ms
        private static readonly int[] Lengths = { 0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 20, 24, 32, 48, 64 };

        private readonly ICAN controller;
        private readonly MethodInfo raiseInterrupt;
        private readonly uint beatId;
        private readonly uint beatParts;
        private readonly uint answerId;
        private readonly int slotsPerSecond;
        private readonly int slotsPerPeriod;
        private readonly LimitTimer slots;
        private readonly TcpListener listener;
        private readonly ConcurrentQueue<CANMessageFrame> incoming = new ConcurrentQueue<CANMessageFrame>();
        private readonly ManualResetEventSlim answered = new ManualResetEventSlim(false, 0);
        private readonly Stopwatch clock = Stopwatch.StartNew();
        private volatile Socket client;
        private bool isHeld;
        private int answers; // since the last beat
        private int slotsUnpaced; // a closed loop may run faster than real time
        private int slotsUsed;
    }
}
