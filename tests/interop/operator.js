// An operator's client on node-opcua. It reads one JSON request a line, and prints one JSON answer a line:
// {"read": NODE}, {"write": NODE, "type": TYPE, "value": VALUE}, {"call": METHOD, "with": [...]} or {"events": true}.
// Usage: node operator.js ENDPOINT FOLDER SERVER_CERTIFICATE USER, with the password in WELLMPC_PASSWORD.
const fs = require("fs");
const readline = require("readline");
const ua = require("node-opcua");

const [endpoint, folder, serverCertificate, userName] = process.argv.slice(2);

async function main() {
  const certificates = new ua.OPCUACertificateManager({ rootFolder: folder });
  await certificates.initialize();
  await certificates.trustCertificate(fs.readFileSync(serverCertificate));
  const client = ua.OPCUAClient.create({
    clientCertificateManager: certificates,
    securityMode: ua.MessageSecurityMode.SignAndEncrypt,
    securityPolicy: ua.SecurityPolicy.Basic256Sha256,
    connectionStrategy: { maxRetry: 0 },
    keepSessionAlive: true,
  });
  await client.connect(endpoint);
  const password = process.env.WELLMPC_PASSWORD;
  const session = await client.createSession({ type: ua.UserTokenType.UserName, userName, password });
  const index = (await session.readNamespaceArray()).indexOf("urn:wellfield-mpc");
  const node = (name) => `ns=${index};s=${name}`;
  const attributeId = ua.AttributeIds.Value;

  const events = [];
  const subscription = await session.createSubscription2({ requestedPublishingInterval: 100, publishingEnabled: true });
  const alarms = await subscription.monitor(
    { nodeId: ua.ObjectIds.Server, attributeId: ua.AttributeIds.EventNotifier },
    { filter: ua.constructEventFilter(["Message", "Severity"]), queueSize: 100 },
    ua.TimestampsToReturn.Both,
  );
  alarms.on("changed", ([message, severity]) => events.push([message.value.text, severity.value]));

  async function serve(request) {
    if (request.read) {
      return (await session.read({ nodeId: node(request.read), attributeId })).value.value;
    }
    if (request.write) {
      const value = { value: { dataType: request.type, value: request.value } };
      return (await session.write({ nodeId: node(request.write), attributeId, value })).name;
    }
    if (request.call) {
      const inputArguments = request.with.map((value) => ({
        dataType: typeof value === "string" ? "String" : "Double",
        value,
      }));
      const call = { objectId: node("WellField"), methodId: node(request.call), inputArguments };
      return (await session.call(call)).statusCode.name;
    }
    return events;
  }

  for await (const line of readline.createInterface({ input: process.stdin })) {
    console.log(JSON.stringify({ answer: await serve(JSON.parse(line)) }));
  }
  await session.close();
  await client.disconnect();
}

main().then(
  () => process.exit(0),
  (error) => {
    console.error(error);
    process.exit(1);
  },
);
