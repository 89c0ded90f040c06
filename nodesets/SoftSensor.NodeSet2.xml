<?xml version="1.0" encoding="utf-8"?>
<!-- The types of every reactor's nodes. Numbers are Double, or Float where the server is set to publish that. -->
<UANodeSet xmlns="http://opcfoundation.org/UA/2011/03/UANodeSet.xsd">
  <NamespaceUris>
    <Uri>urn:opcua-softsensor</Uri>
  </NamespaceUris>
  <Models>
    <Model ModelUri="urn:opcua-softsensor" Version="1.1.0" PublicationDate="2026-12-24T00:00:00Z">
      <RequiredModel ModelUri="http://opcfoundation.org/UA/" Version="1.04" PublicationDate="2019-05-01T00:00:00Z"/>
    </Model>
  </Models>
  <Aliases>
    <Alias Alias="Int32">i=6</Alias>
    <Alias Alias="Boolean">i=1</Alias>
    <Alias Alias="String">i=12</Alias>
    <Alias Alias="DateTime">i=13</Alias>
    <Alias Alias="Number">i=26</Alias>
    <Alias Alias="HasModellingRule">i=37</Alias>
    <Alias Alias="HasTypeDefinition">i=40</Alias>
    <Alias Alias="HasSubtype">i=45</Alias>
    <Alias Alias="HasComponent">i=47</Alias>
  </Aliases>
  <UAObjectType NodeId="ns=1;i=1002" BrowseName="1:EstimateType">
    <DisplayName>EstimateType</DisplayName>
    <Description>A state, an adapted parameter or a derived output.</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=58</Reference>
    </References>
  </UAObjectType>
  <UAVariable NodeId="ns=1;i=6001" BrowseName="1:Value" ParentNodeId="ns=1;i=1002" DataType="Number">
    <DisplayName>Value</DisplayName>
    <Description>The estimate</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=2368</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1002</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6002" BrowseName="1:StdDev" ParentNodeId="ns=1;i=1002" DataType="Number">
    <DisplayName>StdDev</DisplayName>
    <Description>Its standard deviation</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=2368</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1002</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6003" BrowseName="1:Lower" ParentNodeId="ns=1;i=1002" DataType="Number">
    <DisplayName>Lower</DisplayName>
    <Description>Its lower bound</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=2368</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1002</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6004" BrowseName="1:Upper" ParentNodeId="ns=1;i=1002" DataType="Number">
    <DisplayName>Upper</DisplayName>
    <Description>Its upper bound</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=2368</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1002</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6005" BrowseName="1:Profile" ParentNodeId="ns=1;i=1002" DataType="Number" ValueRank="1">
    <DisplayName>Profile</DisplayName>
    <Description>The estimate along a distributed reactor</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=2368</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1002</Reference>
    </References>
  </UAVariable>
  <UAObject NodeId="ns=1;i=6110" BrowseName="1:Forecast" ParentNodeId="ns=1;i=1002">
    <DisplayName>Forecast</DisplayName>
    <Description>The estimate at the configured time from now</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=61</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1002</Reference>
    </References>
  </UAObject>
  <UAVariable NodeId="ns=1;i=6111" BrowseName="1:Value" ParentNodeId="ns=1;i=6110" DataType="Number">
    <DisplayName>Value</DisplayName>
    <Description>The forecast</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=2368</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=6110</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6112" BrowseName="1:Lower" ParentNodeId="ns=1;i=6110" DataType="Number">
    <DisplayName>Lower</DisplayName>
    <Description>Its lower bound</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=2368</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=6110</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6113" BrowseName="1:Upper" ParentNodeId="ns=1;i=6110" DataType="Number">
    <DisplayName>Upper</DisplayName>
    <Description>Its upper bound</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=2368</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=6110</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6114" BrowseName="1:Target" ParentNodeId="ns=1;i=1002" DataType="Number" AccessLevel="3">
    <DisplayName>Target</DisplayName>
    <Description>The level that HoursToTarget counts down to</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=2368</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1002</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6115" BrowseName="1:HoursToTarget" ParentNodeId="ns=1;i=1002" DataType="Number">
    <DisplayName>HoursToTarget</DisplayName>
    <Description>The median</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=2368</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1002</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6116" BrowseName="1:HoursToTargetEarliest" ParentNodeId="ns=1;i=1002" DataType="Number">
    <DisplayName>HoursToTargetEarliest</DisplayName>
    <Description>The early end of a 90 % range</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=2368</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1002</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6117" BrowseName="1:HoursToTargetLatest" ParentNodeId="ns=1;i=1002" DataType="Number">
    <DisplayName>HoursToTargetLatest</DisplayName>
    <Description>The late end of a 90 % range</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=2368</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1002</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6118" BrowseName="1:TargetState" ParentNodeId="ns=1;i=1002" DataType="Int32" AccessLevel="3">
    <DisplayName>TargetState</DisplayName>
    <Description>-1 no forecast, 0 no target, 1 on the way, 2 already there, 3 not within the horizon. Write 0 to clear the target</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1002</Reference>
    </References>
  </UAVariable>
  <UAObjectType NodeId="ns=1;i=1003" BrowseName="1:SignalType">
    <DisplayName>SignalType</DisplayName>
    <Description>An input or a measurement.</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=58</Reference>
    </References>
  </UAObjectType>
  <UAVariable NodeId="ns=1;i=6006" BrowseName="1:Value" ParentNodeId="ns=1;i=1003" DataType="Number">
    <DisplayName>Value</DisplayName>
    <Description>The latest reading; writable if the signal has no source</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=2368</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1003</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6007" BrowseName="1:Quality" ParentNodeId="ns=1;i=1003" DataType="Int32">
    <DisplayName>Quality</DisplayName>
    <Description>0 good, 1 doubtful, 2 lost</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1003</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6008" BrowseName="1:Predicted" ParentNodeId="ns=1;i=1003" DataType="Number">
    <DisplayName>Predicted</DisplayName>
    <Description>What the estimator expected the probe to read</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=2368</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1003</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6009" BrowseName="1:Innovation" ParentNodeId="ns=1;i=1003" DataType="Number">
    <DisplayName>Innovation</DisplayName>
    <Description>The last reading minus its prediction</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=2368</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1003</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6010" BrowseName="1:Enabled" ParentNodeId="ns=1;i=1003" DataType="Boolean" AccessLevel="3">
    <DisplayName>Enabled</DisplayName>
    <Description>Whether the probe is in use</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1003</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6011" BrowseName="1:Offset" ParentNodeId="ns=1;i=1003" DataType="Number">
    <DisplayName>Offset</DisplayName>
    <Description>A drifting probe's estimated error</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=2368</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1003</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6012" BrowseName="1:Recalibrated" ParentNodeId="ns=1;i=1003" DataType="Boolean" AccessLevel="3">
    <DisplayName>Recalibrated</DisplayName>
    <Description>Sets the offset to zero, on a change from false to true</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1003</Reference>
    </References>
  </UAVariable>
  <UAObjectType NodeId="ns=1;i=1004" BrowseName="1:StateType">
    <DisplayName>StateType</DisplayName>
    <Description>The estimator's whole state.</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=58</Reference>
    </References>
  </UAObjectType>
  <UAVariable NodeId="ns=1;i=6013" BrowseName="1:Names" ParentNodeId="ns=1;i=1004" DataType="String" ValueRank="1">
    <DisplayName>Names</DisplayName>
    <Description>The entries of the state vector</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1004</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6014" BrowseName="1:Vector" ParentNodeId="ns=1;i=1004" DataType="Number" ValueRank="1">
    <DisplayName>Vector</DisplayName>
    <Description>Their values</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1004</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6015" BrowseName="1:Covariance" ParentNodeId="ns=1;i=1004" DataType="Number" ValueRank="2">
    <DisplayName>Covariance</DisplayName>
    <Description>Their covariance</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1004</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6016" BrowseName="1:CovarianceFlat" ParentNodeId="ns=1;i=1004" DataType="Number" ValueRank="1">
    <DisplayName>CovarianceFlat</DisplayName>
    <Description>The same, row by row</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1004</Reference>
    </References>
  </UAVariable>
  <UAObjectType NodeId="ns=1;i=1005" BrowseName="1:LabType">
    <DisplayName>LabType</DisplayName>
    <Description>Entry of laboratory results.</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=58</Reference>
    </References>
  </UAObjectType>
  <UAObject NodeId="ns=1;i=6017" BrowseName="1:Values" ParentNodeId="ns=1;i=1005">
    <DisplayName>Values</DisplayName>
    <Description>The staged results</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=61</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1005</Reference>
    </References>
  </UAObject>
  <UAObject NodeId="ns=1;i=6018" BrowseName="1:Use" ParentNodeId="ns=1;i=1005">
    <DisplayName>Use</DisplayName>
    <Description>Which of them the sample has</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=61</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1005</Reference>
    </References>
  </UAObject>
  <UAVariable NodeId="ns=1;i=6019" BrowseName="1:AgeMinutes" ParentNodeId="ns=1;i=1005" DataType="Number" AccessLevel="3">
    <DisplayName>AgeMinutes</DisplayName>
    <Description>How long ago it happened</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=2368</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1005</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6020" BrowseName="1:Time" ParentNodeId="ns=1;i=1005" DataType="DateTime" AccessLevel="3">
    <DisplayName>Time</DisplayName>
    <Description>When it happened; if set, it replaces the age</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1005</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6021" BrowseName="1:Submit" ParentNodeId="ns=1;i=1005" DataType="Boolean" AccessLevel="3">
    <DisplayName>Submit</DisplayName>
    <Description>Enters what is staged, on a change from false to true</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1005</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6022" BrowseName="1:WithdrawId" ParentNodeId="ns=1;i=1005" DataType="Int32" AccessLevel="3">
    <DisplayName>WithdrawId</DisplayName>
    <Description>The number of the entry to take back</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1005</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6023" BrowseName="1:Withdraw" ParentNodeId="ns=1;i=1005" DataType="Boolean" AccessLevel="3">
    <DisplayName>Withdraw</DisplayName>
    <Description>Takes it back, on a change from false to true</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1005</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6024" BrowseName="1:Count" ParentNodeId="ns=1;i=1005" DataType="Int32">
    <DisplayName>Count</DisplayName>
    <Description>Rises with every answer</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1005</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6025" BrowseName="1:ResultCode" ParentNodeId="ns=1;i=1005" DataType="Int32">
    <DisplayName>ResultCode</DisplayName>
    <Description>0 nothing yet, 1 accepted, negative refused</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1005</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6026" BrowseName="1:ResultText" ParentNodeId="ns=1;i=1005" DataType="String">
    <DisplayName>ResultText</DisplayName>
    <Description>The answer in words</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1005</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6027" BrowseName="1:SampleId" ParentNodeId="ns=1;i=1005" DataType="Int32">
    <DisplayName>SampleId</DisplayName>
    <Description>The number of the last entry accepted</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1005</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6028" BrowseName="1:Surprising" ParentNodeId="ns=1;i=1005" DataType="Boolean">
    <DisplayName>Surprising</DisplayName>
    <Description>The last sample was far from the estimate</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1005</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6119" BrowseName="1:HeldId" ParentNodeId="ns=1;i=1005" DataType="Int32">
    <DisplayName>HeldId</DisplayName>
    <Description>The sample that is held back, or 0</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1005</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6120" BrowseName="1:ConfirmId" ParentNodeId="ns=1;i=1005" DataType="Int32" AccessLevel="3">
    <DisplayName>ConfirmId</DisplayName>
    <Description>The number of the sample to confirm</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1005</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6121" BrowseName="1:Confirm" ParentNodeId="ns=1;i=1005" DataType="Boolean" AccessLevel="3">
    <DisplayName>Confirm</DisplayName>
    <Description>Uses a sample that is held back</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1005</Reference>
    </References>
  </UAVariable>
  <UAObject NodeId="ns=1;i=6122" BrowseName="1:Skill" ParentNodeId="ns=1;i=1005">
    <DisplayName>Skill</DisplayName>
    <Description>For each quantity, its recent error over that of holding the last result</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=61</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1005</Reference>
    </References>
  </UAObject>
  <UAVariable NodeId="ns=1;i=6123" BrowseName="1:HoursToNextSample" ParentNodeId="ns=1;i=1005" DataType="Number">
    <DisplayName>HoursToNextSample</DisplayName>
    <Description>When the next sample is due; 0 is now</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=2368</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1005</Reference>
    </References>
  </UAVariable>
  <UAObjectType NodeId="ns=1;i=1006" BrowseName="1:EventsType">
    <DisplayName>EventsType</DisplayName>
    <Description>Entry of harvests, dilutions and doses.</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=58</Reference>
    </References>
  </UAObjectType>
  <UAVariable NodeId="ns=1;i=6029" BrowseName="1:Kinds" ParentNodeId="ns=1;i=1006" DataType="String" ValueRank="1">
    <DisplayName>Kinds</DisplayName>
    <Description>The events that the model knows</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1006</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6030" BrowseName="1:Kind" ParentNodeId="ns=1;i=1006" DataType="String" AccessLevel="3">
    <DisplayName>Kind</DisplayName>
    <Description>The staged event</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1006</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6109" BrowseName="1:KindNumber" ParentNodeId="ns=1;i=1006" DataType="Int32" AccessLevel="3">
    <DisplayName>KindNumber</DisplayName>
    <Description>The staged event, as its place in Kinds from 0</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1006</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6031" BrowseName="1:Amount" ParentNodeId="ns=1;i=1006" DataType="Number" AccessLevel="3">
    <DisplayName>Amount</DisplayName>
    <Description>Its amount</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1006</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6032" BrowseName="1:AgeMinutes" ParentNodeId="ns=1;i=1006" DataType="Number" AccessLevel="3">
    <DisplayName>AgeMinutes</DisplayName>
    <Description>How long ago it happened</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=2368</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1006</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6033" BrowseName="1:Time" ParentNodeId="ns=1;i=1006" DataType="DateTime" AccessLevel="3">
    <DisplayName>Time</DisplayName>
    <Description>When it happened; if set, it replaces the age</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1006</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6034" BrowseName="1:Submit" ParentNodeId="ns=1;i=1006" DataType="Boolean" AccessLevel="3">
    <DisplayName>Submit</DisplayName>
    <Description>Enters what is staged, on a change from false to true</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1006</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6035" BrowseName="1:WithdrawId" ParentNodeId="ns=1;i=1006" DataType="Int32" AccessLevel="3">
    <DisplayName>WithdrawId</DisplayName>
    <Description>The number of the entry to take back</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1006</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6036" BrowseName="1:Withdraw" ParentNodeId="ns=1;i=1006" DataType="Boolean" AccessLevel="3">
    <DisplayName>Withdraw</DisplayName>
    <Description>Takes it back, on a change from false to true</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1006</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6037" BrowseName="1:Count" ParentNodeId="ns=1;i=1006" DataType="Int32">
    <DisplayName>Count</DisplayName>
    <Description>Rises with every answer</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1006</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6038" BrowseName="1:ResultCode" ParentNodeId="ns=1;i=1006" DataType="Int32">
    <DisplayName>ResultCode</DisplayName>
    <Description>0 nothing yet, 1 accepted, negative refused</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1006</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6039" BrowseName="1:ResultText" ParentNodeId="ns=1;i=1006" DataType="String">
    <DisplayName>ResultText</DisplayName>
    <Description>The answer in words</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1006</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6040" BrowseName="1:EventId" ParentNodeId="ns=1;i=1006" DataType="Int32">
    <DisplayName>EventId</DisplayName>
    <Description>The number of the last entry accepted</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1006</Reference>
    </References>
  </UAVariable>
  <UAObjectType NodeId="ns=1;i=1007" BrowseName="1:CommandsType">
    <DisplayName>CommandsType</DisplayName>
    <Description>Commands to one reactor.</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=58</Reference>
    </References>
  </UAObjectType>
  <UAVariable NodeId="ns=1;i=6041" BrowseName="1:Reset" ParentNodeId="ns=1;i=1007" DataType="Boolean" AccessLevel="3">
    <DisplayName>Reset</DisplayName>
    <Description>Starts a new batch, on a change from false to true</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1007</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6042" BrowseName="1:Hold" ParentNodeId="ns=1;i=1007" DataType="Boolean" AccessLevel="3">
    <DisplayName>Hold</DisplayName>
    <Description>While true, the estimator predicts without correcting</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1007</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6124" BrowseName="1:CleanReset" ParentNodeId="ns=1;i=1007" DataType="Boolean" AccessLevel="3">
    <DisplayName>CleanReset</DisplayName>
    <Description>Starts a new batch that keeps nothing of what was learnt</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1007</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6125" BrowseName="1:Reload" ParentNodeId="ns=1;i=1007" DataType="Boolean" AccessLevel="3">
    <DisplayName>Reload</DisplayName>
    <Description>Reads the configuration file again</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1007</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6126" BrowseName="1:ReloadResult" ParentNodeId="ns=1;i=1007" DataType="String">
    <DisplayName>ReloadResult</DisplayName>
    <Description>What the last reload did, or why it was refused</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1007</Reference>
    </References>
  </UAVariable>
  <UAObjectType NodeId="ns=1;i=1008" BrowseName="1:StatusType">
    <DisplayName>StatusType</DisplayName>
    <Description>The condition of one reactor.</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=58</Reference>
    </References>
  </UAObjectType>
  <UAVariable NodeId="ns=1;i=6043" BrowseName="1:Health" ParentNodeId="ns=1;i=1008" DataType="Int32">
    <DisplayName>Health</DisplayName>
    <Description>After NAMUR NE 107</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1008</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6044" BrowseName="1:Message" ParentNodeId="ns=1;i=1008" DataType="String">
    <DisplayName>Message</DisplayName>
    <Description>What is wrong, in words</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1008</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6045" BrowseName="1:Heartbeat" ParentNodeId="ns=1;i=1008" DataType="Int32">
    <DisplayName>Heartbeat</DisplayName>
    <Description>Rises every second</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1008</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6046" BrowseName="1:CycleTime" ParentNodeId="ns=1;i=1008" DataType="Number">
    <DisplayName>CycleTime</DisplayName>
    <Description>How long the last cycle took to compute</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=2368</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1008</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6127" BrowseName="1:Uncertainty" ParentNodeId="ns=1;i=1008" DataType="String">
    <DisplayName>Uncertainty</DisplayName>
    <Description>What the band counts: full or declared</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1008</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6128" BrowseName="1:Cycles" ParentNodeId="ns=1;i=1008" DataType="Int32">
    <DisplayName>Cycles</DisplayName>
    <Description>Cycles estimated since the service started</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1008</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6129" BrowseName="1:CycleEnd" ParentNodeId="ns=1;i=1008" DataType="DateTime">
    <DisplayName>CycleEnd</DisplayName>
    <Description>The estimates' time</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1008</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6130" BrowseName="1:BatchStart" ParentNodeId="ns=1;i=1008" DataType="DateTime">
    <DisplayName>BatchStart</DisplayName>
    <Description>When this batch started</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1008</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6131" BrowseName="1:Rewinding" ParentNodeId="ns=1;i=1008" DataType="Boolean">
    <DisplayName>Rewinding</DisplayName>
    <Description>True while a late entry is being worked into the estimates</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1008</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6132" BrowseName="1:ForecastMessage" ParentNodeId="ns=1;i=1008" DataType="String">
    <DisplayName>ForecastMessage</DisplayName>
    <Description>Why the forecast is not Good</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1008</Reference>
    </References>
  </UAVariable>
  <UAObjectType NodeId="ns=1;i=1009" BrowseName="1:LoopType">
    <DisplayName>LoopType</DisplayName>
    <Description>A control loop.</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=58</Reference>
    </References>
  </UAObjectType>
  <UAVariable NodeId="ns=1;i=6047" BrowseName="1:Mode" ParentNodeId="ns=1;i=1009" DataType="Int32" AccessLevel="3">
    <DisplayName>Mode</DisplayName>
    <Description>0 off, 1 manual, 2 automatic</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1009</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6048" BrowseName="1:Setpoint" ParentNodeId="ns=1;i=1009" DataType="Number" AccessLevel="3">
    <DisplayName>Setpoint</DisplayName>
    <Description>The set point</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1009</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6049" BrowseName="1:ManualOutput" ParentNodeId="ns=1;i=1009" DataType="Number" AccessLevel="3">
    <DisplayName>ManualOutput</DisplayName>
    <Description>The demand in manual mode</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1009</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6050" BrowseName="1:Kp" ParentNodeId="ns=1;i=1009" DataType="Number" AccessLevel="3">
    <DisplayName>Kp</DisplayName>
    <Description>Gain</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1009</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6051" BrowseName="1:Ti" ParentNodeId="ns=1;i=1009" DataType="Number" AccessLevel="3">
    <DisplayName>Ti</DisplayName>
    <Description>Integral time</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1009</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6052" BrowseName="1:Td" ParentNodeId="ns=1;i=1009" DataType="Number" AccessLevel="3">
    <DisplayName>Td</DisplayName>
    <Description>Derivative time</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1009</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6053" BrowseName="1:Output" ParentNodeId="ns=1;i=1009" DataType="Number">
    <DisplayName>Output</DisplayName>
    <Description>The demand</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1009</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6054" BrowseName="1:Pwm" ParentNodeId="ns=1;i=1009" DataType="Boolean">
    <DisplayName>Pwm</DisplayName>
    <Description>The pulse</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1009</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6106" BrowseName="1:Safe" ParentNodeId="ns=1;i=1009" DataType="Boolean">
    <DisplayName>Safe</DisplayName>
    <Description>True while a fault holds the safe output</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1009</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6107" BrowseName="1:Message" ParentNodeId="ns=1;i=1009" DataType="String">
    <DisplayName>Message</DisplayName>
    <Description>The mode, or why the loop is at its safe output</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1009</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6108" BrowseName="1:ProcessValue" ParentNodeId="ns=1;i=1009" DataType="Number">
    <DisplayName>ProcessValue</DisplayName>
    <Description>What the loop acts on</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=2368</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1009</Reference>
    </References>
  </UAVariable>
  <UAObjectType NodeId="ns=1;i=1010" BrowseName="1:AlarmType">
    <DisplayName>AlarmType</DisplayName>
    <Description>An alarm as plain tags. An instance's NodeId is the ConditionId of its events.</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=58</Reference>
    </References>
  </UAObjectType>
  <UAVariable NodeId="ns=1;i=6101" BrowseName="1:Active" ParentNodeId="ns=1;i=1010" DataType="Boolean">
    <DisplayName>Active</DisplayName>
    <Description>True while its cause lasts</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1010</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6102" BrowseName="1:Acknowledged" ParentNodeId="ns=1;i=1010" DataType="Boolean">
    <DisplayName>Acknowledged</DisplayName>
    <Description>False until someone acknowledges the alarm</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1010</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6103" BrowseName="1:Acknowledge" ParentNodeId="ns=1;i=1010" DataType="Boolean" AccessLevel="3">
    <DisplayName>Acknowledge</DisplayName>
    <Description>Acknowledges the alarm when it changes from false to true</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1010</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6104" BrowseName="1:Limit" ParentNodeId="ns=1;i=1010" DataType="Number">
    <DisplayName>Limit</DisplayName>
    <Description>The limit on an estimate</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=2368</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1010</Reference>
    </References>
  </UAVariable>
  <UAObjectType NodeId="ns=1;i=1001" BrowseName="1:ReactorType">
    <DisplayName>ReactorType</DisplayName>
    <Description>One reactor with its estimator.</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=58</Reference>
    </References>
  </UAObjectType>
  <UAObject NodeId="ns=1;i=6055" BrowseName="1:Estimates" ParentNodeId="ns=1;i=1001">
    <DisplayName>Estimates</DisplayName>
    <Description>One EstimateType for each estimate</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=61</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1001</Reference>
    </References>
  </UAObject>
  <UAObject NodeId="ns=1;i=6056" BrowseName="1:State" ParentNodeId="ns=1;i=1001">
    <DisplayName>State</DisplayName>
    <References>
      <Reference ReferenceType="HasTypeDefinition">ns=1;i=1004</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1001</Reference>
    </References>
  </UAObject>
  <UAObject NodeId="ns=1;i=6057" BrowseName="1:Signals" ParentNodeId="ns=1;i=1001">
    <DisplayName>Signals</DisplayName>
    <Description>One SignalType for each signal</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=61</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1001</Reference>
    </References>
  </UAObject>
  <UAObject NodeId="ns=1;i=6058" BrowseName="1:Tuning" ParentNodeId="ns=1;i=1001">
    <DisplayName>Tuning</DisplayName>
    <Description>The estimator's tuning</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=61</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1001</Reference>
    </References>
  </UAObject>
  <UAObject NodeId="ns=1;i=6059" BrowseName="1:Parameters" ParentNodeId="ns=1;i=1001">
    <DisplayName>Parameters</DisplayName>
    <Description>The model's parameters</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=61</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1001</Reference>
    </References>
  </UAObject>
  <UAObject NodeId="ns=1;i=6060" BrowseName="1:Lab" ParentNodeId="ns=1;i=1001">
    <DisplayName>Lab</DisplayName>
    <References>
      <Reference ReferenceType="HasTypeDefinition">ns=1;i=1005</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1001</Reference>
    </References>
  </UAObject>
  <UAObject NodeId="ns=1;i=6061" BrowseName="1:Events" ParentNodeId="ns=1;i=1001">
    <DisplayName>Events</DisplayName>
    <References>
      <Reference ReferenceType="HasTypeDefinition">ns=1;i=1006</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1001</Reference>
    </References>
  </UAObject>
  <UAObject NodeId="ns=1;i=6062" BrowseName="1:Commands" ParentNodeId="ns=1;i=1001">
    <DisplayName>Commands</DisplayName>
    <References>
      <Reference ReferenceType="HasTypeDefinition">ns=1;i=1007</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1001</Reference>
    </References>
  </UAObject>
  <UAObject NodeId="ns=1;i=6063" BrowseName="1:Loops" ParentNodeId="ns=1;i=1001">
    <DisplayName>Loops</DisplayName>
    <Description>One LoopType for each loop</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=61</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1001</Reference>
    </References>
  </UAObject>
  <UAObject NodeId="ns=1;i=6064" BrowseName="1:Status" ParentNodeId="ns=1;i=1001">
    <DisplayName>Status</DisplayName>
    <References>
      <Reference ReferenceType="HasTypeDefinition">ns=1;i=1008</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1001</Reference>
    </References>
  </UAObject>
  <UAObject NodeId="ns=1;i=6105" BrowseName="1:Alarms" ParentNodeId="ns=1;i=1001">
    <DisplayName>Alarms</DisplayName>
    <Description>One AlarmType for health, and one for each limit on an estimate</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=61</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1001</Reference>
    </References>
  </UAObject>
  <UAObject NodeId="ns=1;i=6133" BrowseName="1:Doubts" ParentNodeId="ns=1;i=1001">
    <DisplayName>Doubts</DisplayName>
    <Description>For each doubt, its estimated Shift and its Share of the variance</Description>
    <References>
      <Reference ReferenceType="HasTypeDefinition">i=61</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1001</Reference>
    </References>
  </UAObject>
</UANodeSet>
