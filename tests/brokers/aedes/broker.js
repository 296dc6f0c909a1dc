// aedes on loopback: `node broker.js PORT LARGEST_PAYLOAD`. The rules are those of servers.py.
import { createServer } from 'node:net'
import { Aedes } from 'aedes'

const [port, largest] = process.argv.slice(2).map(Number)
const broker = await Aedes.createBroker({
  authorizePublish (_, packet, done) {
    const refused = packet.topic.split('/').includes('denied') || packet.payload.length > largest
    done(refused ? new Error('refused') : null)
  },
  authorizeSubscribe (_, subscription, done) {
    done(null, subscription.topic.startsWith('secret/') ? null : subscription)
  }
})
createServer({ noDelay: true }, broker.handle).listen(port, '127.0.0.1')
