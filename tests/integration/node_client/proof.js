// Uses the gateway as a SCADA would, with node-opcua, and prints what it saw as JSON on the last line.
// The test judges it. Its settings come as JSON in the environment variable PROOF.
import opcua from "node-opcua-client";

const { AttributeIds, DataType, NodeClass, TimestampsToReturn } = opcua;
const settings = JSON.parse(process.env.PROOF);
const SETPOINT = "ESS1/DWGC1.WSpt.mxVal.f";

function* batches(items, size = 500) {
  for (let first = 0; first < items.length; first += size) yield items.slice(first, first + size);
}

// Resolves with the first thing that an emitter reports and a test accepts.
function first(emitter, event, accepts) {
  return new Promise((resolve) => emitter.on(event, (value) => accepts(value) && resolve(value)));
}

// The variables below the Objects folder, a few references at a time so that BrowseNext is needed.
async function browseEverything(session) {
  session.requestedMaxReferencesPerNode = 7;
  const seen = new Map();
  let continuations = 0;
  for (let level = ["i=85"]; level.length; ) {
    const found = [];
    for (const batch of batches(level)) {
      let results = await session.browse(
        batch.map((nodeId) => ({ nodeId, referenceTypeId: "HierarchicalReferences", includeSubtypes: true, resultMask: 63 })),
      );
      while (results.length) {
        for (const result of results) {
          if (!result.statusCode.isGood()) throw new Error(`Browse gave ${result.statusCode}`);
          found.push(...result.references);
        }
        const points = results.map((result) => result.continuationPoint).filter((point) => point?.length);
        continuations += points.length;
        results = points.length ? await session.browseNext(points, false) : [];
      }
    }
    const fresh = found.filter((each) => !seen.has(`${each.nodeId}`) && seen.set(`${each.nodeId}`, each));
    level = fresh.map((each) => each.nodeId);
  }
  session.requestedMaxReferencesPerNode = 0;
  const variables = [...seen.values()].filter((each) => each.nodeClass === NodeClass.Variable);
  return { continuations, variables: variables.map((each) => each.nodeId) };
}

async function readEverything(session, variables, namespace) {
  const values = {};
  for (const batch of batches(variables)) {
    const read = await session.read(batch.map((nodeId) => ({ nodeId, attributeId: AttributeIds.Value })));
    batch.forEach((nodeId, index) => {
      const { statusCode, value, sourceTimestamp, serverTimestamp } = read[index];
      values[nodeId.namespace === namespace ? nodeId.value : `${nodeId}`] = {
        status: statusCode.name,
        value: ArrayBuffer.isView(value.value) ? [...value.value] : value.value,
        stamped: Boolean(sourceTimestamp && serverTimestamp),
      };
    });
  }
  return values;
}

async function command(session, node, namespace) {
  const subscription = await session.createSubscription2({ requestedPublishingInterval: 50, publishingEnabled: true });
  const item = await subscription.monitor(
    { nodeId: node(SETPOINT), attributeId: AttributeIds.Value },
    { queueSize: 10 },
    TimestampsToReturn.Both,
  );
  const setpoint = (kw) => first(item, "changed", (change) => change.value.value === kw);
  const notified = Promise.all([setpoint(40), setpoint(-25)]);
  const written = await session.write({
    nodeId: node("ESS1/DWGC1.WSpt.Oper.ctlVal.f"),
    attributeId: AttributeIds.Value,
    value: { value: { dataType: DataType.Double, value: 40 } },
  });
  const objectId = node("ESS1/DWGC1.WSpt");
  const methodId = await session.findMethodId(objectId, `${namespace}:Operate`);
  const [argument] = (await session.getArgumentDefinition(methodId)).inputArguments;
  const called = await session.call({ objectId, methodId, inputArguments: [{ dataType: argument.dataType.value, value: -25 }] });
  return { written: written.name, called: called.statusCode.name, notified: (await notified).map((each) => each.value.value) };
}

async function readHistory(session, nodeId) {
  const values = [];
  let continuationPoint;
  let pages = 0;
  do {
    const details = { startTime: new Date(settings.from), endTime: new Date(settings.to), numValuesPerNode: 4, returnBounds: false };
    const request = new opcua.HistoryReadRequest({
      historyReadDetails: new opcua.ReadRawModifiedDetails({ ...details, isReadModified: false }),
      timestampsToReturn: TimestampsToReturn.Source,
      nodesToRead: [{ nodeId, continuationPoint }],
    });
    const [result] = (await session.historyRead(request)).results;
    values.push(...result.historyData.dataValues.map((each) => each.value.value));
    continuationPoint = result.continuationPoint;
    pages += 1;
  } while (continuationPoint?.length);
  return { values, pages };
}

// With node-opcua's own alarm list, which chooses the filter and asks for the refresh.
async function acknowledgeAlarm(session) {
  const list = await opcua.installAlarmMonitoring(session);
  const alarm = list.alarms()[0] ?? (await first(list, "newAlarm", () => true));
  const before = { message: alarm.fields.message.value.text, acknowledged: alarm.fields.ackedState.id.value };
  const changed = first(list, "alarmChanged", (each) => each.fields.ackedState.id.value);
  const status = await alarm.acknowledge(session, "Seen from Node");
  const { fields } = await changed;
  await opcua.uninstallAlarmMonitoring(session);
  return { ...before, status: status.name, by: fields.clientUserId.value };
}

const client = opcua.OPCUAClient.create({
  applicationUri: settings.applicationUri,
  certificateFile: settings.certificate,
  privateKeyFile: settings.key,
  securityMode: opcua.MessageSecurityMode.SignAndEncrypt,
  securityPolicy: opcua.SecurityPolicy.Basic256Sha256,
  connectionStrategy: { maxRetry: 0 },
});
await client.connect(settings.url);
const session = await client.createSession({
  type: opcua.UserTokenType.UserName,
  userName: settings.user,
  password: settings.password,
});
const namespace = (await session.readNamespaceArray()).indexOf("urn:microgrid-gateway:model");
const node = (ref) => `ns=${namespace};s=${ref}`;

const { continuations, variables } = await browseEverything(session);
const seen = {
  security: opcua.MessageSecurityMode[session.endpoint.securityMode],
  continuations,
  values: await readEverything(session, variables, namespace),
  history: await readHistory(session, node("EMS/DPMC1.Hb.stVal")),
  alarm: await acknowledgeAlarm(session),
  command: await command(session, node, namespace),
};
await session.close();
await client.disconnect();
process.stdout.write(`\n${JSON.stringify(seen)}\n`, () => process.exit(0));
